"""From the parameters and matrices of a SINEX file to one estimate with its covariance."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from frames.formats.sinex.blocks import Block, SinexFile, number
from frames.formats.sinex.matrix import Triangle, read_triangle
from frames.formats.sinex.parameters import (
    POSITION,
    Parameter,
    corresponding,
    read_parameters,
    sigmas_of,
    values_of,
)
from frames.leastsquares.factors import IndefiniteError
from frames.stations.constraints import Estimate, NormalEquations, Prior
from frames.support.arrays import Floats
from frames.support.errors import InputError, warn

ESTIMATE, APRIORI = "SOLUTION/ESTIMATE", "SOLUTION/APRIORI"
MATRIX, APRIORI_MATRIX = "SOLUTION/MATRIX_ESTIMATE", "SOLUTION/MATRIX_APRIORI"
NORMAL_VECTOR, NORMAL_MATRIX = "SOLUTION/NORMAL_EQUATION_VECTOR", "SOLUTION/NORMAL_EQUATION_MATRIX"
# How closely a listed sigma, which may have few digits, must follow from the matrix.
_AGREEMENT = 0.02


@dataclass
class System:
    """What a file's solution blocks hold, by parameter."""

    block: Block
    parameters: list[Parameter]
    values: Floats
    # As the file lists it, or as worked out from a weight matrix; None leaves only the sigmas.
    covariance: Triangle | Floats | None = None
    prior: Prior | None = None
    normals: NormalEquations | None = None
    sigmas: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.sigmas = sigmas_of(self.parameters)


def read_system(file: SinexFile) -> System:
    """The file's estimate; if it has only normal equations, their solution."""
    listed = {
        name: read_parameters(file.blocks[name]) if name in file.blocks else []
        for name in (ESTIMATE, APRIORI, NORMAL_VECTOR)
    }
    main = ESTIMATE if listed[ESTIMATE] or not listed[NORMAL_VECTOR] else NORMAL_VECTOR
    if main not in file.blocks:
        cause = f"the file has neither {ESTIMATE} nor normal equations; give a solution"
        raise file.error(cause, file.header_line)
    system = System(file.blocks[main], listed[main], values_of(listed[main]))
    _check_count(file, len(system.parameters))
    matrix = _triangle(file, MATRIX, len(listed[ESTIMATE]))
    if listed[NORMAL_VECTOR] or NORMAL_MATRIX in file.blocks:
        system.normals = _normals(file, system, listed[NORMAL_VECTOR], listed[APRIORI])
    system.prior = _prior(file, system, listed[APRIORI], matrix is not None)
    try:
        if matrix is not None:
            _take_matrix(file, system, matrix)
        elif system.normals is not None:
            _take_normals(file, system, system.normals)
    except IndefiniteError:
        block = file.blocks[NORMAL_MATRIX] if matrix is None else matrix.block
        cause = f"{block.title[0]} is not positive semi-definite; get a sound copy"
        raise block.error(cause) from None
    return system


def _check_count(file: SinexFile, count: int) -> None:
    declared = file.declared()[0]
    if declared is not None and declared != count:
        warn(
            f"{file.path}, line {file.header_line}: the header counts {declared:,} parameters, "
            f"but the file lists {count:,}; check that it is the one you meant"
        )


def _triangle(file: SinexFile, name: str, size: int) -> Triangle | None:
    triangle = read_triangle(file.blocks[name], size) if name in file.blocks else None
    return triangle if triangle is not None and len(triangle.values) else None


def _take_matrix(file: SinexFile, system: System, matrix: Triangle) -> None:
    diagonal = matrix.diagonal()
    for row in np.flatnonzero((diagonal == 0) & (system.sigmas > 0))[:1]:
        parameter = system.parameters[row]
        raise matrix.block.error(
            f"the matrix has no diagonal element for parameter {row + 1} ({parameter.label}, "
            f"line {parameter.line}); it is incomplete, so get a whole copy"
        )
    if not matrix.inverse:
        system.covariance = matrix
        _compare_sigmas(file, system, diagonal)
        return
    normals = NormalEquations(matrix.dense(), np.zeros(matrix.size), system.values)
    estimate = normals.solve()
    _take_estimate(file, system, estimate)
    if estimate.null.size and system.normals is None:
        free = normals if system.prior is None else normals.constrained(system.prior, -1.0)
        system.normals = _scaled(free, _variance_factor(file, system, estimate))
    if not estimate.null.size and isinstance(system.covariance, np.ndarray):
        _compare_sigmas(file, system, np.diagonal(system.covariance))


def _take_normals(file: SinexFile, system: System, normals: NormalEquations) -> None:
    estimate = (normals if system.prior is None else normals.constrained(system.prior)).solve()
    if system.block.title[0] == NORMAL_VECTOR:
        system.values = estimate.values
    elif system.sigmas.any() and not any(
        _agree(system.sigmas, factor * _variances(estimate)) for factor in (1, _stated_factor(file))
    ):
        return  # The estimate is in a datum that the file does not give.
    _take_estimate(file, system, estimate)


def _take_estimate(file: SinexFile, system: System, estimate: Estimate) -> None:
    """Adopt the covariance that a weight matrix gives."""
    factor = _variance_factor(file, system, estimate)
    system.covariance = factor * (estimate.factor @ estimate.factor.T)
    if system.normals is not None:
        system.normals = _scaled(system.normals, factor)
    if (prior := system.prior) is not None and prior.inverse:
        system.prior = Prior(prior.rows, prior.values, prior.matrix / factor, True)
    if defect := estimate.null.shape[1]:
        warn(
            f"{file.path}: the normal equations have a defect of {defect}, so the coordinates as "
            "read are in an arbitrary datum; align or combine them"
        )


def _variance_factor(file: SinexFile, system: System, estimate: Estimate) -> float:
    """Weight matrices come with or without the variance factor. The listed sigmas tell which."""
    stated, variances = _stated_factor(file), _variances(estimate)
    if not system.sigmas.any() or not _agree(system.sigmas, stated * variances):
        return 1.0
    misfits = [np.abs(system.sigmas**2 - factor * variances).sum() for factor in (1.0, stated)]
    return stated if misfits[1] < misfits[0] else 1.0


def _variances(estimate: Estimate) -> Floats:
    return np.einsum("ij,ij->i", estimate.factor, estimate.factor)


def _scaled(normals: NormalEquations, factor: float) -> NormalEquations:
    return NormalEquations(normals.matrix / factor, normals.right / factor, normals.origin)


def _stated_factor(file: SinexFile) -> float:
    for line, text in file.lines("SOLUTION/STATISTICS"):
        if text[1:31].strip().upper() == "VARIANCE FACTOR":
            try:
                return abs(number(text[31:].strip())) or 1.0
            except InputError as error:
                raise file.error(f"the variance factor {error}", line) from None
    return 1.0


def _differing(sigmas: Floats, variances: Floats) -> Floats:
    excess = np.abs(np.sqrt(variances) - sigmas) - _AGREEMENT * sigmas
    return np.where(sigmas > 0, excess, 0.0)


def _agree(sigmas: Floats, variances: Floats) -> bool:
    return bool((_differing(sigmas, variances) <= 0).all())


def _compare_sigmas(file: SinexFile, system: System, variances: Floats) -> None:
    rows = np.flatnonzero(_differing(system.sigmas, variances) > 0)
    if len(rows):
        first = system.parameters[rows[0]]
        warn(
            f"{file.path}, line {first.line}: the sigma of {first.label} is {first.sigma:.3g}, "
            f"but the matrix gives {np.sqrt(variances[rows[0]]):.3g} "
            f"({len(rows):,} of {len(variances):,} differ); the matrix is used"
        )


def _normals(
    file: SinexFile, system: System, vector: list[Parameter], apriori: list[Parameter]
) -> NormalEquations:
    matrix = _triangle(file, NORMAL_MATRIX, len(vector)) if vector else None
    if matrix is None:
        block = file.blocks.get(NORMAL_MATRIX) or file.blocks[NORMAL_VECTOR]
        raise block.error("normal equations need both their vector and their matrix")
    rows, starts = (corresponding(block, system.parameters) for block in (vector, apriori))
    for places, name in ((rows, NORMAL_VECTOR), (starts, APRIORI)):
        for row in np.flatnonzero(places < 0)[:1]:
            parameter = system.parameters[row]
            cause = f"{parameter.label} is not in {name}, which normal equations need"
            raise file.error(cause, parameter.line)
    if len(vector) > len(rows):
        raise file.blocks[NORMAL_VECTOR].error(f"this block has parameters not in {ESTIMATE}")
    _check_epochs(file, [apriori[row] for row in starts], system.parameters)
    for row in np.flatnonzero((matrix.diagonal() == 0) & (values_of(vector) != 0))[:1]:
        cause = f"the matrix has no diagonal element for parameter {row + 1}; get a whole copy"
        raise matrix.block.error(cause)
    return NormalEquations(
        matrix.dense()[np.ix_(rows, rows)], values_of(vector)[rows], values_of(apriori)[starts]
    )


def _prior(
    file: SinexFile, system: System, apriori: list[Parameter], has_matrix: bool
) -> Prior | None:
    """The a priori matrix, or else the sigmas of the parameters that are marked as constrained."""
    triangle = _triangle(file, APRIORI_MATRIX, len(apriori) or len(system.parameters))
    if triangle is not None and not apriori:
        raise triangle.block.error(f"an a priori matrix needs the values in {APRIORI}")
    if not has_matrix and system.normals is None:
        return None
    if triangle is None:
        marked = np.array([parameter.constraint in "01" for parameter in apriori], dtype=bool)
        diagonal = (sigmas_of(apriori) * marked) ** 2
    else:
        diagonal = triangle.diagonal()
    if not diagonal.any():
        return None
    places = corresponding(system.parameters, apriori)
    used = np.flatnonzero((diagonal > 0) & (places >= 0))
    for row in np.flatnonzero((diagonal > 0) & (places < 0)):
        if apriori[row].kind in POSITION and triangle is not None:
            cause = f"{apriori[row].label} is constrained but is not in {ESTIMATE}"
            warn(f"{file.path}, line {apriori[row].line}: {cause}, so that constraint stays")
            break
    if not len(used):
        return None
    chosen = [apriori[row] for row in used]
    _check_epochs(file, chosen, [system.parameters[row] for row in places[used]])
    if triangle is None:
        return Prior(places[used], values_of(chosen), np.diag(diagonal[used]), False)
    matrix = triangle.dense()[np.ix_(used, used)]
    return Prior(places[used], values_of(chosen), matrix, triangle.inverse)


def _check_epochs(file: SinexFile, apriori: list[Parameter], estimated: list[Parameter]) -> None:
    for start, parameter in zip(apriori, estimated, strict=True):
        if start.kind in POSITION and abs(start.epoch - parameter.epoch) > 1 / 365:
            cause = f"the a priori {start.label} is at another epoch than line {parameter.line}"
            raise file.error(f"{cause}; the two must agree", start.line)
