"""Writing points as SINEX 2.02."""

from __future__ import annotations

import datetime as dt
import math
import textwrap
from collections.abc import Iterable, Iterator

import numpy as np

from frames import __version__
from frames.core.covariance import DenseCovariance
from frames.core.points import Points, attached, reference_of, warn_of_losses
from frames.datum.new_frame import DefinedFrame
from frames.formats.sinex.blocks import MOST_PARAMETERS, epoch_field
from frames.formats.sinex.minimum_constraints import REMARK, held_parameters, regular_form
from frames.formats.sinex.parameters import POSITION, VELOCITY
from frames.formats.sinex.site_writer import Site, data_spans, plain_text, site_blocks, sites_of
from frames.formats.sinex.sites import SiteRecords
from frames.formats.sinex.system import (
    APRIORI,
    APRIORI_MATRIX,
    ESTIMATE,
    MATRIX,
    NORMAL_MATRIX,
    NORMAL_VECTOR,
)
from frames.geodesy.epochs import decimal_year
from frames.leastsquares.factors import shape_weights
from frames.stations.constraints import Constrained, ConstrainedEstimate, Prior, Source, state_of
from frames.stations.identity import geocentric_points
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, warn
from frames.support.files import PathLike, whole_file
from frames.support.options import option

# No agency is known, and some readers need three letters here.
_AGENCY = "XXX"
_VECTOR_HEADING = "*INDEX TYPE__ CODE PT SOLN _REF_EPOCH__ UNIT S VALUE________________ STD_DEV____"
_MATRIX_HEADING = "*PARA1 PARA2 ____PARA2+0__________ ____PARA2+1__________ ____PARA2+2__________"
_MATRIX_LINES = [" %5d %5d" + " %21.14E" * count for count in range(4)]
# Below this an exponent needs a third digit, for which the format has no room.
_SMALLEST = 1e-99

_Block = tuple[str, Iterable[str]]


def write_sinex(points: Points, path: PathLike) -> None:
    """Write geocentric points, or points with a CRS, that have an epoch."""
    points = geocentric_points(points, "SINEX")
    if points.epochs is None:
        raise InputError(
            f"cannot write {path}: SINEX needs the points' epoch; "
            f"give an epoch column or {option('epoch')}"
        )
    if state_of(points).size > MOST_PARAMETERS:
        raise InputError(
            f"cannot write {path}: SINEX holds {MOST_PARAMETERS:,} parameters, and these points "
            f"have {state_of(points).size:,}; write .nc"
        )
    sites = sites_of(points)
    warn_of_losses(points, path, kept=(Source,))
    with whole_file(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"{line}\n" for line in _lines(points, sites))


def _lines(points: Points, sites: list[Site]) -> Iterator[str]:
    records = attached(points, SiteRecords) or SiteRecords({}, {})
    # Constraint codes and statistics are those of the file only until a verb has freed its points.
    as_read = attached(points, Constrained) is not None
    codes = [records.constraints.get(name, "2") if as_read else "2" for name in points.names]
    codes = [code if code in ("0", "1") else "2" for code in codes]
    matrices, datum = _matrices(points)
    if points.sigmas is not None and points.sigmas.any():
        held = np.all(held_parameters(points.sigmas**2), axis=1)
        codes = ["0" if fixed else code for fixed, code in zip(held, codes, strict=True)]
    if datum is not None:
        weights = np.diagonal(datum).reshape(len(points), -1).sum(axis=1)
        codes = ["1" if weight > 1e-8 * weights.max() else "2" for weight in weights]
    yield _header(points, sites, min(codes))
    described: list[_Block] = [
        *_file_blocks(points, records, datum is not None),
        *site_blocks(points, sites, records),
    ]
    if as_read and records.statistics:
        described.append(("SOLUTION/STATISTICS", records.statistics))
    for title, lines in described:
        yield from _enclosed(title, map(plain_text, lines))
    for title, lines in _solution_blocks(points, _labels(points, sites, codes), matrices, datum):
        yield from _enclosed(title, lines)
    yield "%ENDSNX"


def _enclosed(title: str, lines: Iterable[str]) -> Iterator[str]:
    yield f"+{title}"
    yield from lines
    yield f"-{title}"


def _header(points: Points, sites: list[Site], constraint: str) -> str:
    dates = [edge for span in data_spans(points) for edge in span if math.isfinite(edge)]
    techniques = {site.technique for site in sites}
    now = epoch_field(decimal_year(dt.datetime.now(dt.UTC)))
    return (
        f"%=SNX 2.02 {_AGENCY} {now} {_AGENCY} {epoch_field(min(dates))} {epoch_field(max(dates))} "
        f"{techniques.pop() if len(techniques) == 1 else 'C'} {state_of(points).size:05d} "
        f"{constraint} S"
    )


def _file_blocks(points: Points, records: SiteRecords, minimal: bool) -> Iterator[_Block]:
    output = "Station positions" + ("" if points.velocities is None else " and velocities")
    facts = {"OUTPUT": output, "SOFTWARE": f"frames {__version__}"}
    yield "FILE/REFERENCE", [f" {kind:<18} {text}" for kind, text in facts.items()]
    frame = points.frame or reference_of(points).name
    comments = [f" REFERENCE FRAME: {frame}"] if frame else []
    if (defined := attached(points, DefinedFrame)) is not None:
        text = plain_text(f"DEFINED BY: {defined.definition}")
        comments += textwrap.wrap(text, 80, initial_indent=" ", subsequent_indent="   ")
    if minimal:
        comments.append(f" {REMARK}")
    if comments:
        yield "FILE/COMMENT", comments
    if lines := records.blocks.get("INPUT/ACKNOWLEDGEMENTS"):
        yield "INPUT/ACKNOWLEDGEMENTS", lines


def _labels(points: Points, sites: list[Site], codes: list[str]) -> list[str]:
    """The part of each parameter's line that comes before its value."""
    assert points.epochs is not None
    kinds = dict.fromkeys(POSITION, "m")
    if points.velocities is not None:
        kinds |= dict.fromkeys(VELOCITY, "m/y")
    labels = [
        f"{kind:<6} {site.key} {epoch} {unit:<4} {code}"
        for site, epoch, code in zip(sites, map(epoch_field, points.epochs), codes, strict=True)
        for kind, unit in kinds.items()
    ]
    return [f" {index:5d} {label}" for index, label in enumerate(labels, 1)]


def _matrices(points: Points) -> tuple[Floats | None, Floats | None]:
    """The covariance as a stack of diagonal blocks, and the weights of any minimum constraints."""
    covariance = points.covariance
    if covariance is None:
        return None, None
    if covariance.independent or attached(points, Source) is not None:
        matrices, datum = (
            covariance.blocks() if covariance.independent else covariance.dense()[None],
            None,
        )
    else:
        regular, datum = regular_form(covariance.dense(), points.coordinates)
        matrices = regular[None]
    if covariance.width < state_of(points).shape[1]:  # The velocities have no sigmas.
        spread = np.kron(np.eye(matrices.shape[1] // 3), np.eye(6, 3))
        matrices = spread @ matrices @ spread.T
        datum = None if datum is None else spread @ datum @ spread.T
    return matrices, datum


def _solution_blocks(
    points: Points, labels: list[str], matrices: Floats | None, datum: Floats | None
) -> Iterator[_Block]:
    values = state_of(points).ravel()
    variances = np.zeros(len(values)) if matrices is None else np.einsum("nii->ni", matrices)
    yield ESTIMATE, _vector(labels, values, np.sqrt(np.maximum(variances, 0.0)).ravel())
    if datum is None:
        apriori, *constraints = _constraint_blocks(points, labels)
    else:
        rows = np.arange(len(values))
        apriori, *constraints = _prior_blocks(
            Prior(rows, values, datum, True), rows, labels, values
        )
    yield apriori
    if matrices is not None:
        yield f"{MATRIX} L COVA", _covariance_lines(matrices)
    yield from constraints


def _constraint_blocks(points: Points, labels: list[str]) -> list[_Block]:
    """The a priori values, then what a reader needs to remove the constraints."""
    values, zeros = state_of(points).ravel(), np.zeros(len(labels))
    plain: _Block = (APRIORI, _vector(labels, values, zeros))
    source = attached(points, Source)
    rows = None if source is None else source.rows_of(points)
    if source is None:
        return [plain]
    if rows is None:
        warn(
            f"{source.where}the points have changed, so their a priori constraints are not written"
        )
        return [plain]
    system = source.system
    if isinstance(system, ConstrainedEstimate) and np.isin(system.prior.rows, rows).all():
        return _prior_blocks(system.prior, rows.ravel(), labels, values)
    try:
        free = source.free(rows)
    except InputError:
        warn(f"{source.where}the a priori constraints contradict the solution, and are not written")
        return [plain]
    normal = shape_weights(DenseCovariance(free.factor @ free.factor.T, 3), free.null)[0]
    return [
        plain,
        (NORMAL_VECTOR, _vector(labels, normal @ (free.values - values))),
        (f"{NORMAL_MATRIX} L", [_MATRIX_HEADING, *_triangle(normal)]),
    ]


def _prior_blocks(prior: Prior, rows: Indices, labels: list[str], values: Floats) -> list[_Block]:
    position = {row: place for place, row in enumerate(rows.tolist())}
    places = [position[row] for row in prior.rows.tolist()]
    start, matrix = values.copy(), np.zeros((len(rows), len(rows)))
    start[places], matrix[np.ix_(places, places)] = prior.values, prior.matrix
    sigmas = np.zeros(len(rows)) if prior.inverse else np.sqrt(np.diagonal(matrix))
    title = f"{APRIORI_MATRIX} L {'INFO' if prior.inverse else 'COVA'}"
    return [
        (APRIORI, _vector(labels, start, sigmas)),
        (title, [_MATRIX_HEADING, *_triangle(matrix)]),
    ]


def _printable(values: Floats) -> Floats:
    return np.where(np.abs(values) < _SMALLEST, 0.0, values)


def _vector(labels: list[str], values: Floats, sigmas: Floats | None = None) -> list[str]:
    lines = [
        f"{label} {value:21.14E}" for label, value in zip(labels, _printable(values), strict=True)
    ]
    if sigmas is not None:
        lines = [
            f"{line} {sigma:11.5E}" for line, sigma in zip(lines, _printable(sigmas), strict=True)
        ]
    return [_VECTOR_HEADING, *lines]


def _covariance_lines(matrices: Floats) -> Iterator[str]:
    yield _MATRIX_HEADING
    for index, matrix in enumerate(matrices):
        # Rounding can leave the variance of a held coordinate just under zero.
        uncertain = np.diagonal(matrix) > 0
        yield from _triangle(matrix * uncertain * uncertain[:, None], index * len(matrix))


def _triangle(matrix: Floats, offset: int = 0) -> Iterator[str]:
    """The lower triangle, without the lines that would hold only zeros."""
    for row in range(len(matrix)):
        values = _printable(matrix[row, : row + 1]).tolist()
        for column in range(0, row + 1, 3):
            if any(three := values[column : column + 3]):
                yield _MATRIX_LINES[len(three)] % (offset + row + 1, offset + column + 1, *three)
