"""GNU Gama's local networks."""
