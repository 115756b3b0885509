"""The datum defect of a network, kept apart from points that its observations leave loose."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from frames.datum.freedom import Freedom, find_freedom
from frames.datum.similarity import PARAMETERS
from frames.leastsquares.normal import NormalInverse, Sparse, unit_diagonal_scale
from frames.network.adjustment.model import Model
from frames.observations.table import Kind, Observations
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import UndeterminedError, listing

# A shift below this share of the largest is rounding.
_STILL = 1e-6
# How many small groups of points are tried as the seed of the network's firm part.
_SEEDS = 40


class LoosePointsError(UndeterminedError):
    """Some points are not determined. ``loose`` is the ``(n, d)`` mask of their coordinates."""

    loose: Mask
    # The message without its remedy.
    finding: str


def loose_points(model: Model, loose: Mask, finding: str, remedy: str) -> LoosePointsError:
    """The error for ``loose`` coordinates; ``{}`` in ``finding`` stands for the points' names."""
    names = [model.points.names[row] for row in np.flatnonzero(loose.any(axis=1))]
    finding = finding.format(f"point{'s' * (len(names) > 1)} {listing(names)}")
    them = "them" if len(names) > 1 else "it"
    error = LoosePointsError(
        f"{model.observations.where()}{finding}; {remedy}, "
        f"or leave {them} out with --drop-undetermined",
        points=names,
    )
    error.loose, error.finding = loose, finding
    return error


@dataclass(frozen=True)
class Defect:
    """The free motions, and the same as columns over the unknowns, orientations included."""

    freedom: Freedom
    null_space: Floats


def find_defect(model: Model, coordinates: Floats, design: Sparse | None = None) -> Defect:
    """The similarity motions that no observation of ``model`` sees and nothing holds."""
    derivatives = model.linearised(coordinates)[1]
    freedom = free_motions(model, coordinates, derivatives, model.held)
    design = model.of_unknowns(derivatives) if design is None else design
    return Defect(freedom, null_space(model, design, freedom.basis(coordinates)))


def free_motions(model: Model, coordinates: Floats, derivatives: Sparse, held: Mask) -> Freedom:
    """The freedom that the matrix of `Model.linearised` and the ``held`` coordinates leave."""
    split = model.active.size
    freedom = find_freedom(
        coordinates,
        derivatives[:, :split] if len(model.set_stations) else derivatives,
        nuisance=derivatives[:, split:] if len(model.set_stations) else None,
        held=held,
        active=model.active,
    )
    return replace(freedom, active=model.active & ~held)


def null_space(model: Model, design: Sparse, basis: Floats) -> Floats:
    """``(size, k)``: motions of the points, with the turn of each set that goes with them."""
    columns = np.zeros((model.size, basis.shape[2]))
    columns[: model.coordinate_count] = basis[model.estimated]
    if len(model.set_stations):
        one_each = np.empty(len(model.set_stations), dtype=np.intp)
        one_each[model.sets] = model.directions
        columns[model.coordinate_count :] = design[one_each] @ columns
    return columns


def explain(freedom: Freedom, model: Model) -> str:
    """``origin and orientation are free; distances fix the scale (tx, ty, r)``."""
    kinds = set(model.observations.by_kind)
    free = {name[0] for name in freedom.parameters}
    anchors = ["fixed points"] * bool(model.held.any())
    anchors += ["observed coordinates"] * (Kind.COORDINATE in kinds)
    scaling = ["distances"] * bool(kinds & {Kind.DISTANCE, Kind.SLOPE})
    scaling += ["vectors"] * (Kind.VECTOR in kinds)
    turning = ["azimuths"] * (Kind.AZIMUTH in kinds) + ["vectors"] * (Kind.VECTOR in kinds)
    causes = {"origin": [] if "t" in free else anchors}
    if model.dimension > 1 and (model.geocentric or model.active[:, 0].any()):
        causes["orientation"] = [] if "r" in free else turning or anchors
        causes["scale"] = [] if "s" in free else scaling or anchors or ["height differences"]
    by_cause: dict[str, list[str]] = {}
    for aspect, cause in causes.items():
        if cause:
            by_cause.setdefault(" and ".join(cause), []).append(f"the {aspect}")
    clauses = [f"{cause} fix {_joined(aspects)}" for cause, aspects in by_cause.items()]
    if "rz" in freedom.parameters and not {"rx", "ry"} & set(freedom.parameters):
        clauses.append("the vertical fixes the tilt")
    subject, _, names = freedom.describe().partition(" (")
    return "; ".join([subject, *clauses]) + (f" (free: {names}" if names else "")


def _joined(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def links(observations: Observations) -> tuple[Indices, Indices, Indices]:
    """The two ends of every line of sight, an angle's backsight included, and its row."""
    angles = np.flatnonzero(observations.of(Kind.ANGLE))
    rows = np.concatenate([np.arange(len(observations)), angles])
    ends = np.concatenate([observations.targets, observations.backs[angles]])
    return observations.stations[rows], ends, rows


def distinct_lines(observations: Observations, count: int) -> Indices:
    """``(m, 2)``: each pair of points that an observation joins, once."""
    first, second, _ = links(observations)
    keys = np.sort((np.minimum(first, second) * count + np.maximum(first, second))[first != second])
    keys = keys[np.diff(keys, prepend=-1) > 0]
    return np.column_stack(np.divmod(keys, count))


def refuse_disconnected(model: Model) -> None:
    """Raise for parts that nothing joins to the held points, or to the largest part."""
    observations = model.observations
    first, second, _ = links(observations)
    parts = _connected_parts(first, second, len(model.points))
    observed = model.active.any(axis=1)
    anchored = np.any(model.held, axis=1)
    anchored[observations.targets[observations.of(Kind.COORDINATE)]] = True
    kept = parts[anchored] if anchored.any() else [np.bincount(parts[observed]).argmax()]
    apart = observed & ~np.isin(parts, kept)
    if apart.any():
        rest = "fixed or observed point" if anchored.any() else "other point of the network"
        finding = f"no observation connects {{}} to any {rest}"
        raise loose_points(model, model.estimated & apart[:, None], finding, "add observations")


def _connected_parts(first: Indices, second: Indices, count: int) -> Indices:
    """A label for each point, shared by those that are joined: hooking and pointer jumping."""
    roots = np.arange(count)
    while len(first):
        np.minimum.at(roots, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(jumped := roots[roots], roots):
            roots = jumped
        first, second = roots[first], roots[second]
        apart = first != second
        first, second = first[apart], second[apart]
    return roots


def refuse_loose(
    model: Model, coordinates: Floats, freedom: Freedom, normal: Sparse, inverse: NormalInverse
) -> None:
    """Raise, naming the points, if the normal matrix lacks more than the datum."""
    if inverse.defect <= freedom.defect:
        return
    shifts = np.zeros((*model.active.shape, 2))
    shifts[model.estimated] = _null_vectors(normal, inverse, model)[: model.coordinate_count]
    shifts /= np.abs(shifts).max()
    loose = _outside_firm_part(model, shifts, freedom.basis(coordinates))
    if (model.estimated & ~loose).any(axis=1).sum() <= 2 and not model.held.any():
        # What alone fixed the scale or the orientation may be among the loose observations.
        every = Freedom.of(PARAMETERS[model.dimension], coordinates, active=model.active)
        wider = _outside_firm_part(model, shifts, every.basis(coordinates))
        if wider.any() and (model.estimated & ~wider).any(axis=1).sum() > 2:
            loose = wider
    if not loose.any():
        loose = model.estimated
    heights = model.dimension == 3 and not model.geocentric and not loose[:, :2].any()
    finding = f"the observations do not determine {'the height of ' * heights}{{}}"
    raise loose_points(model, loose, finding, "add observations")


def _null_vectors(normal: Sparse, inverse: NormalInverse, model: Model) -> Floats:
    """Two arbitrary members of the null space, without building a basis of it."""
    scale = unit_diagonal_scale(normal, model.groups)[0]
    vectors = np.random.default_rng(0).standard_normal((model.size, 2)) * scale[:, None]
    for _ in range(2):
        vectors -= inverse.solve(normal @ vectors)
    return vectors


def _outside_firm_part(model: Model, shifts: Floats, basis: Floats) -> Mask:
    """The coordinates outside the largest set whose ``shifts`` are one motion of ``basis``."""
    best = (np.abs(shifts) > _STILL).any(axis=2) & model.estimated
    for seed in _seeds(model) if basis.shape[2] else ():
        used = model.active[seed]
        amounts = np.linalg.lstsq(basis[seed][used], shifts[seed][used], rcond=1e-9)[0]
        loose = (np.abs(shifts - basis @ amounts) > _STILL).any(axis=2) & model.estimated
        if loose.sum() < best.sum():
            best = loose
    return best


def _seeds(model: Model) -> list[Indices]:
    """Small groups of neighbours, taken all over the network, best observed first."""
    count = len(model.points)
    first, second = distinct_lines(model.observations, count).T
    ends = np.concatenate([first, second]), np.concatenate([second, first])
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count, count))
    ties = np.bincount(np.concatenate(links(model.observations)[:2]), minlength=count)
    ranked = np.argsort(-ties, kind="stable")[: np.count_nonzero(ties)]
    chosen = np.concatenate([ranked[:_SEEDS], ranked[_SEEDS :: 1 + len(ranked) // _SEEDS]])
    seeds = []
    for point in chosen:
        near = graph.indices[graph.indptr[point] : graph.indptr[point + 1]]
        near = near[np.argsort(-ties[near], kind="stable")]
        sizes = range(1, min(model.dimension, len(near)) + 1)
        seeds += [np.array([point, *near[:size]]) for size in sizes]
    return seeds


def touching(model: Model, loose: Mask) -> Mask:
    """The observations that depend on a loose plane position or a loose height."""
    if model.dimension < 3 or model.geocentric:
        return model.observations.touching(np.any(loose, axis=1), np.any(loose, axis=1))
    return model.observations.touching(np.any(loose[:, :2], axis=1), loose[:, 2])
