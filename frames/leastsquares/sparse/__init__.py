"""The sparse Cholesky factor and its selected inverse."""
