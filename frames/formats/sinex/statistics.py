"""The SOLUTION/STATISTICS block, and the unit weight that a file's normal equations are on."""

from __future__ import annotations

import math

from frames.formats.sinex.blocks import SinexFile, number
from frames.leastsquares.factors import IndefiniteError
from frames.stations.constraints import NormalEquations
from frames.support.errors import InputError

STATISTICS = "SOLUTION/STATISTICS"


def statistic(file: SinexFile, name: str) -> float | None:
    """A figure of the block, if it is there."""
    for line, text in file.lines(STATISTICS):
        if text[1:31].strip().upper() == name:
            try:
                return number(text[31:].strip())
            except InputError as error:
                raise file.error(f"the {name.lower()} {error}", line) from None
    return None


def stated_factor(file: SinexFile) -> float:
    """The VARIANCE FACTOR, or 1."""
    return abs(statistic(file, "VARIANCE FACTOR") or 1.0)


def unit_variance(file: SinexFile, normals: NormalEquations) -> float:
    """What the inverse of the normal matrix must be multiplied by to be a covariance.

    Most producers weight by ``1 / sigma^2``, and then it is 1. Bernese gives a phase observation
    the weight 1, names its sigma, and writes ``l'Pl`` in place of a variance factor. The variance
    of unit weight is then ``(l'Pl - b'x) / dof``. Its size tells the two practices apart.
    """
    sigma = statistic(file, "PHASE MEASUREMENTS SIGMA")
    squares, dof = statistic(file, "WEIGHTED SQUARE SUM OF O-C"), _degrees_of_freedom(file)
    if not sigma or not squares or not dof or min(sigma, squares, dof) < 0:
        return 1.0
    try:
        vtpv = squares - normals.right @ (normals.solve().values - normals.origin)
    except IndefiniteError:
        return 1.0  # Whoever solves them will say so.
    variance = (vtpv if vtpv > 0 else squares) / dof
    if abs(math.log(variance / sigma**2)) >= abs(math.log(variance)):
        return 1.0
    return float(variance if vtpv > 0 else sigma**2)


def _degrees_of_freedom(file: SinexFile) -> float | None:
    if dof := statistic(file, "NUMBER OF DEGREES OF FREEDOM"):
        return dof
    counts = [statistic(file, f"NUMBER OF {what}") for what in ("OBSERVATIONS", "UNKNOWNS")]
    return counts[0] - counts[1] if counts[0] and counts[1] else None
