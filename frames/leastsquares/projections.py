"""Taking a subspace, such as a datum's motions, out of vectors and symmetric matrices.

These are the S-transformation to the minimum-norm datum, ``S = I - BB'``, for orthonormal columns B
and dense matrices. Any other datum, or a covariance that must stay unformed, goes through
`frames.datum.s_transformation`.
"""

from __future__ import annotations

from frames.support.arrays import Floats


def project_off(columns: Floats, basis: Floats) -> Floats:
    """``(I - BB') x`` for a vector or for columns x, and an orthonormal ``basis`` B."""
    return columns - basis @ (basis.T @ columns)


def project_off_symmetric(matrix: Floats, basis: Floats) -> Floats:
    """``(I - BB') M (I - BB')`` for a symmetric ``matrix`` M and an orthonormal ``basis`` B."""
    if basis.shape[1]:
        matrix = project_off(matrix, basis)
        matrix -= (matrix @ basis) @ basis.T
    return (matrix + matrix.T) / 2
