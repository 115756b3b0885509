"""From the parameters and matrices of a SINEX file to one estimate with its covariance."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from frames.formats.sinex.blocks import Block, SinexFile, number
from frames.formats.sinex.matrix import Triangle, read_listed
from frames.formats.sinex.minimum_constraints import REMARK, exact_form
from frames.formats.sinex.parameters import (
    POSITION,
    Parameter,
    corresponding,
    read_parameters,
    require_all,
    sigmas_of,
    values_of,
)
from frames.leastsquares.factors import IndefiniteError
from frames.stations.constraints import Estimate, NormalEquations, Prior
from frames.stations.motion import NEGLIGIBLE_GAP
from frames.support.arrays import Floats
from frames.support.errors import InputError, warn

ESTIMATE, APRIORI = "SOLUTION/ESTIMATE", "SOLUTION/APRIORI"
MATRIX, APRIORI_MATRIX = "SOLUTION/MATRIX_ESTIMATE", "SOLUTION/MATRIX_APRIORI"
NORMAL_VECTOR, NORMAL_MATRIX = "SOLUTION/NORMAL_EQUATION_VECTOR", "SOLUTION/NORMAL_EQUATION_MATRIX"
STATISTICS = "SOLUTION/STATISTICS"
_READ = {ESTIMATE, APRIORI, MATRIX, APRIORI_MATRIX, NORMAL_VECTOR, NORMAL_MATRIX, STATISTICS}
_READ |= {"SOLUTION/EPOCHS", "SOLUTION/DISCONTINUITY"}
# Blocks that only describe how a solution was made, or that are on other things than stations.
_DESCRIPTIVE = (
    "FILE/",
    "INPUT/",
    "SITE/",
    "SOURCE/",
    "SATELLITE/",
    "BIAS/",
    "TROP/",
    "NUTATION/",
    "PRECESSION/",
)
# A sigma with all other parameters held cannot be this many times the listed one.
_OTHER_SCALE = 30
# How closely a listed sigma, which may have few digits, must follow from the matrix.
_AGREEMENT = 0.02


@dataclass
class SolutionBlocks:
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


def read_system(file: SinexFile) -> SolutionBlocks:
    """The file's estimate; if it has only normal equations, their solution."""
    _warn_of_unread_blocks(file)
    listed: dict[str, list[Parameter]] = {}
    for name in (ESTIMATE, APRIORI, NORMAL_VECTOR):
        labels = listed.get(ESTIMATE) or listed.get(APRIORI, [])
        listed[name] = read_parameters(file.blocks[name], labels) if name in file.blocks else []
    main = ESTIMATE if listed[ESTIMATE] or not listed[NORMAL_VECTOR] else NORMAL_VECTOR
    if main not in file.blocks:
        cause = f"the file has neither {ESTIMATE} nor normal equations; give a solution"
        raise file.error(cause, file.header_line)
    system = SolutionBlocks(file.blocks[main], listed[main], values_of(listed[main]))
    require_all(file, system.block, system.parameters)
    _check_count(file, len(system.parameters))
    matrix = _triangle(file, MATRIX, listed[ESTIMATE])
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
    if any(text.strip() == REMARK for _, text in file.lines("FILE/COMMENT")):
        _make_exact(system)
    return system


def _make_exact(system: SolutionBlocks) -> None:
    """Give one of our own files its singular covariance back."""
    prior = system.prior
    if prior is None or not prior.inverse or not isinstance(system.covariance, Triangle):
        return
    weights = np.zeros((len(system.values),) * 2)
    weights[np.ix_(prior.rows, prior.rows)] = prior.matrix
    if (exact := exact_form(system.covariance.dense(), weights)) is not None:
        system.covariance, system.prior = exact, None


def _warn_of_unread_blocks(file: SinexFile) -> None:
    for name, block in file.blocks.items():
        if name not in _READ and not name.startswith(_DESCRIPTIVE) and next(block.lines(), None):
            warn(
                f"{block.where}the block {name} is not understood, and is not used; "
                "check that the solution is complete without it"
            )


def _check_count(file: SinexFile, count: int) -> None:
    declared = file.declared()[0]
    if declared is not None and declared != count and not file.trimmed:
        warn(
            f"{file.path}, line {file.header_line}: the header counts {declared:,} parameters, "
            f"but the file lists {count:,}; check that it is the one you meant"
        )


def _triangle(file: SinexFile, name: str, parameters: list[Parameter]) -> Triangle | None:
    if name not in file.blocks:
        return None
    numbers = [parameter.number for parameter in parameters]
    triangle = read_listed(file.blocks[name], numbers, trimmed=file.trimmed)
    return triangle if len(triangle.values) else None


def _take_matrix(file: SinexFile, system: SolutionBlocks, matrix: Triangle) -> None:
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


def _take_normals(file: SinexFile, system: SolutionBlocks, normals: NormalEquations) -> None:
    estimate = (normals if system.prior is None else normals.constrained(system.prior)).solve()
    if system.block.title[0] == NORMAL_VECTOR:
        system.values = estimate.values
    elif system.sigmas.any() and not any(
        _agree(system.sigmas, factor * _variances(estimate)) for factor in (1, stated_factor(file))
    ):
        _check_scale(file, system, normals)
        return  # The estimate is in a datum that the file does not give.
    _take_estimate(file, system, estimate)


def _check_scale(file: SinexFile, system: SolutionBlocks, normals: NormalEquations) -> None:
    diagonal = np.diagonal(normals.matrix)
    usable = (diagonal > 0) & (system.sigmas > 0)
    ratios = 1 / (np.sqrt(diagonal[usable]) * system.sigmas[usable])
    if len(ratios) and (ratio := float(np.median(ratios))) > _OTHER_SCALE:
        warn(
            f"{file.blocks[NORMAL_MATRIX].where}the normal equations give sigmas at least "
            f"{ratio:.0f} times the listed ones; either those are tightly constrained, or the "
            "equations are on a unit weight that the file does not state, and sigmas derived from "
            "them will be too large"
        )


def _take_estimate(file: SinexFile, system: SolutionBlocks, estimate: Estimate) -> None:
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


def _variance_factor(file: SinexFile, system: SolutionBlocks, estimate: Estimate) -> float:
    """Weight matrices come with or without the variance factor. The listed sigmas tell which."""
    stated, variances = stated_factor(file), _variances(estimate)
    if not system.sigmas.any() or not _agree(system.sigmas, stated * variances):
        return 1.0
    misfits = [np.abs(system.sigmas**2 - factor * variances).sum() for factor in (1.0, stated)]
    return stated if misfits[1] < misfits[0] else 1.0


def _variances(estimate: Estimate) -> Floats:
    return np.einsum("ij,ij->i", estimate.factor, estimate.factor)


def _scaled(normals: NormalEquations, factor: float) -> NormalEquations:
    return NormalEquations(normals.matrix / factor, normals.right / factor, normals.origin)


def _differing(sigmas: Floats, variances: Floats) -> Floats:
    excess = np.abs(np.sqrt(variances) - sigmas) - _AGREEMENT * sigmas
    return np.where(sigmas > 0, excess, 0.0)


def _agree(sigmas: Floats, variances: Floats) -> bool:
    return bool((_differing(sigmas, variances) <= 0).all())


def _compare_sigmas(file: SinexFile, system: SolutionBlocks, variances: Floats) -> None:
    rows = np.flatnonzero(_differing(system.sigmas, variances) > 0)
    if len(rows):
        first = system.parameters[rows[0]]
        warn(
            f"{file.path}, line {first.line}: the sigma of {first.label} is {first.sigma:.3g}, "
            f"but the matrix gives {np.sqrt(variances[rows[0]]):.3g} "
            f"({len(rows):,} of {len(variances):,} differ); the matrix is used"
        )


def _normals(
    file: SinexFile, system: SolutionBlocks, vector: list[Parameter], apriori: list[Parameter]
) -> NormalEquations:
    matrix = _triangle(file, NORMAL_MATRIX, vector) if vector else None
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
    if apart := _other_epoch(file, [apriori[row] for row in starts], system.parameters):
        raise InputError(f"{apart}; normal equations need the two to agree")
    for row in np.flatnonzero((matrix.diagonal() == 0) & (values_of(vector) != 0))[:1]:
        cause = f"the matrix has no diagonal element for parameter {row + 1}; get a whole copy"
        raise matrix.block.error(cause)
    normals = NormalEquations(
        matrix.dense()[np.ix_(rows, rows)], values_of(vector)[rows], values_of(apriori)[starts]
    )
    return _scaled(normals, unit_variance(file, normals))


def _prior(
    file: SinexFile, system: SolutionBlocks, apriori: list[Parameter], has_matrix: bool
) -> Prior | None:
    """The a priori matrix, or else the sigmas of the parameters that are marked as constrained."""
    triangle = _triangle(file, APRIORI_MATRIX, apriori or system.parameters)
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
    if apart := _other_epoch(file, chosen, [system.parameters[row] for row in places[used]]):
        warn(f"{apart}, so the a priori constraints cannot be removed")
        return None
    if triangle is None:
        return Prior(places[used], values_of(chosen), np.diag(diagonal[used]), False)
    matrix = triangle.dense()[np.ix_(used, used)]
    return Prior(places[used], values_of(chosen), matrix, triangle.inverse)


def _other_epoch(
    file: SinexFile, apriori: list[Parameter], estimated: list[Parameter]
) -> str | None:
    """Where a priori positions are too far in time from the estimates to belong to them."""
    for start, parameter in zip(apriori, estimated, strict=True):
        if start.kind in POSITION and abs(start.epoch - parameter.epoch) > NEGLIGIBLE_GAP:
            return (
                f"{file.path}, line {start.line}: the a priori {start.label} is "
                f"{abs(start.epoch - parameter.epoch):.2f} years from that of line {parameter.line}"
            )
    return None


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
