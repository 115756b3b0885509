"""Reading the stations of a SINEX solution."""

from __future__ import annotations

from collections import Counter

import numpy as np
import scipy.linalg

from frames.core.attachments import Attachment, KnownGeocentric
from frames.core.covariance import Covariance, DenseCovariance
from frames.core.definiteness import TOLERANCE, check_matrix
from frames.core.points import Origin, Points, attach, evolve
from frames.formats.sinex.blocks import SinexFile
from frames.formats.sinex.matrix import Triangle
from frames.formats.sinex.parameters import StationRows, station_layout
from frames.formats.sinex.sites import SiteRecords, kept_blocks, site_columns, stated_frame
from frames.formats.sinex.system import (
    APRIORI_MATRIX,
    MATRIX,
    NORMAL_MATRIX,
    SolutionBlocks,
    read_system,
)
from frames.formats.station_files.discontinuities import DISCONTINUITY, read_block
from frames.stations.constraints import (
    Constrained,
    ConstrainedEstimate,
    Eliminated,
    NormalEquations,
    Source,
    state_of,
)
from frames.stations.identity import UNKNOWN_VELOCITY, station_names
from frames.support.arrays import Floats, Indices
from frames.support.errors import InputError, listing, warn
from frames.support.options import option


def read_sinex(file: SinexFile) -> Points:
    """The stations as the file gives them. `align` and `combine` remove their constraints."""
    system = read_system(file)
    layout = station_layout(system.block, system.parameters)
    first = [system.parameters[row] for row in layout.rows[:, 0]]
    columns = site_columns(file, layout.keys)
    sites = zip(layout.keys, columns["domes"], strict=True)
    names = station_names([(key[0], key[1], domes) for key, domes in sites], columns["solution"])
    if isinstance(system.covariance, Triangle) and _couples_stations(system, layout):
        system.covariance = system.covariance.dense()
    state = np.where(layout.rows >= 0, system.values[layout.rows], 0.0)
    points = Points(
        names,
        state[:, :3],
        velocities=state[:, 3:] if state.shape[1] > 3 else None,
        covariance=_covariance(file, system, layout.rows, names),
        epochs=[parameter.epoch for parameter in first],
        frame=stated_frame(file),
        columns=columns,
    )
    origin = Origin(file.path, np.array([parameter.line for parameter in first], dtype=np.intp))
    points = attach(evolve(points, origin=origin), *_attachments(file, system, layout, points))
    if still := [name for name, row in zip(names, layout.rows[:, -1], strict=True) if row < 0]:
        warn(
            f"{file.path}: no velocity is given for {listing(still)}; "
            f"it is read as 0 with a sigma of {UNKNOWN_VELOCITY} m/yr"
        )
    return read_block(file).bound(points, own=True) if DISCONTINUITY in file.blocks else points


def _couples_stations(system: SolutionBlocks, layout: StationRows) -> bool:
    """Whether the full matrix is needed. Without it, any number of stations fits in memory."""
    triangle, used = system.covariance, layout.rows[layout.rows >= 0]
    assert isinstance(triangle, Triangle)
    if system.prior is not None or len(np.unique(used)) < len(used):
        return True
    owner = _places(layout.rows, triangle.size) // layout.rows.shape[1]
    if len(triangle.values) > 50 * triangle.size:
        return True
    return bool(((owner[triangle.rows] != owner[triangle.columns]) & (triangle.values != 0)).any())


def _places(rows: Indices, size: int) -> Indices:
    """Each parameter's place among the stations' components, or -1."""
    places = np.full(size + 1, -1)
    places[rows.ravel()] = np.arange(rows.size)
    return places[:-1]


def _covariance(
    file: SinexFile, system: SolutionBlocks, rows: Indices, names: list[str]
) -> Covariance | None:
    """The stations' part of the covariance, which eliminates all other parameters."""
    unknown = np.where(rows < 0, UNKNOWN_VELOCITY, 0.0)
    try:
        if isinstance(system.covariance, Triangle):
            blocks = _blocks(system.covariance, rows)
            blocks += unknown[:, :, None] ** 2 * np.eye(rows.shape[1])
            return Covariance.from_blocks(blocks, names=names)
        if system.covariance is not None:
            matrix = _part(system.covariance, rows.ravel())
            if not _plainly_definite(matrix):
                check_matrix(matrix, rows.shape[1], names)
            return DenseCovariance(matrix, rows.shape[1])
    except InputError as error:
        raise (file.blocks.get(MATRIX) or file.blocks[NORMAL_MATRIX]).error(str(error)) from None
    sigmas = np.where(rows < 0, unknown, system.sigmas[rows])
    return Covariance.from_sigmas(sigmas, names=names) if sigmas.any() else None


def _plainly_definite(matrix: Floats) -> bool:
    """A quick test, for a matrix that is symmetric and finite by construction."""
    raised = matrix.copy()
    raised[np.diag_indices(len(matrix))] *= 1 + TOLERANCE / 10
    return not scipy.linalg.lapack.dpotrf(raised.T, lower=True, clean=False, overwrite_a=True)[1]


def _blocks(triangle: Triangle, rows: Indices) -> Floats:
    count, width = rows.shape
    places = _places(rows, triangle.size)
    (owner, row), (other, column) = (
        np.divmod(places[index], width) for index in (triangle.rows, triangle.columns)
    )
    own = (owner == other) & (owner >= 0)
    blocks = np.zeros((count, width, width))
    blocks[owner[own], row[own], column[own]] = triangle.values[own]
    blocks[owner[own], column[own], row[own]] = triangle.values[own]
    return blocks


def _part(matrix: Floats, rows: Indices) -> Floats:
    if np.array_equal(rows, np.arange(len(matrix))):
        return matrix
    part = matrix.take(rows, axis=0).take(rows, axis=1)
    unknown = np.flatnonzero(rows < 0)
    part[unknown], part[:, unknown] = 0.0, 0.0
    part[unknown, unknown] = UNKNOWN_VELOCITY**2
    return part


def _attachments(
    file: SinexFile, system: SolutionBlocks, layout: StationRows, points: Points
) -> list[Attachment]:
    used = set(layout.rows.ravel().tolist())
    others = Counter(each.kind for row, each in enumerate(system.parameters) if row not in used)
    if any(kind[1:4] in ("LOG", "EXP") for kind in others):
        warn(
            f"{file.path}: the post-seismic terms among its parameters are not applied; "
            f"give them in a file of their own with {option('post_seismic')}"
        )
    codes = [system.parameters[row].constraint for row in layout.rows[:, 0]]
    statistics = tuple(text for _, text in file.lines("SOLUTION/STATISTICS"))
    records = SiteRecords(
        kept_blocks(file), dict(zip(points.names, codes, strict=True)), statistics
    )
    tight = file.declared()[1] == "0" or "0" in codes
    found = [KnownGeocentric(), records, Eliminated(others), Constrained(tight)]
    block = file.blocks.get(APRIORI_MATRIX, system.block)
    whole: NormalEquations | ConstrainedEstimate | None = system.normals
    if whole is not None:
        block = file.blocks.get(NORMAL_MATRIX, block)
    elif system.prior is not None and isinstance(system.covariance, np.ndarray):
        whole = ConstrainedEstimate(system.values, system.covariance, system.prior)
    if whole is not None:
        state = state_of(points)
        found.append(Source(whole, layout.rows, state, points.sigmas, block.where))
    return found
