"""The datum defect of a network, kept apart from points that its observations leave loose."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from frames.datum.freedom import Freedom, find_freedom
from frames.datum.similarity import PARAMETERS, is_rotation, is_scale, is_translation
from frames.leastsquares.normal import Sparse, unit_diagonal_scale
from frames.network.adjustment.evaluation import Simplification
from frames.network.adjustment.model import Model
from frames.network.adjustment.weighting import Normals
from frames.observations.kinds import BY_COMPONENT, MODELS, OF_ONE_POINT, Kind
from frames.observations.parameters import SetupHeights
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError, UndeterminedError, listing
from frames.support.options import option

# A shift below this share of the largest is rounding.
_STILL = 1e-6
# How many small groups of points are tried as the seed of the network's firm part.
_SEEDS = 40
# Metres: in a geocentric network wider than this, the plumb lines are never taken as parallel.
_WIDEST_PARALLEL = 100e3


class LoosePointsError(UndeterminedError):
    """Some points are not determined. ``loose`` is the ``(n, d)`` mask of their coordinates."""

    loose: Mask
    # The message without its remedy.
    finding: str


def loose_points(model: Model, loose: Mask, finding: str, remedy: str) -> LoosePointsError:
    """The error for ``loose`` coordinates; ``{}`` in ``finding`` stands for the points' names."""
    names = [model.points.names[row] for row in np.flatnonzero(loose.any(axis=1))]
    finding = finding.format(f"{'points' if len(names) > 1 else 'point'} {listing(names)}")
    error = LoosePointsError(f"{model.observations.where()}{finding}; {remedy}", points=names)
    error.loose, error.finding = loose, finding
    return error


def free_motions(model: Model, coordinates: Floats, derivatives: Sparse) -> Freedom:
    """The freedom that the matrix of `Model.linearised` and the held coordinates leave.

    Orientations and mechanisms follow a motion of the network. Other unknowns are no part of it.
    """
    split, sets = model.active.size, len(model.set_stations)
    freedom = find_freedom(
        coordinates,
        derivatives,
        nuisance=slice(split, split + sets),
        held=model.held,
        active=model.active,
    )
    return replace(freedom, active=model.active & ~model.held)


def find_defect(
    model: Model, coordinates: Floats, parameters: Floats, derivatives: Sparse
) -> tuple[Simplification, Freedom, Sparse]:
    """The least simplification that shows the whole datum defect, the defect, and its derivatives.

    ``derivatives`` are the exact ones.
    """
    freedom = free_motions(model, coordinates, derivatives)
    best = Simplification.NONE, freedom, derivatives
    largest = freedom.defect
    for level in reversed(_simplifications(model, coordinates)):
        try:
            simpler = model.linearised(coordinates, parameters, level)[1]
        except InputError:
            continue  # Two marks coincide, so only the instruments' own positions serve.
        found = free_motions(model, coordinates, simpler)
        if found.defect <= freedom.defect or found.defect < largest:
            break
        best, largest = (level, found, simpler), found.defect
    return best


def _simplifications(model: Model, coordinates: Floats) -> list[Simplification]:
    """Those that would change the model's derivatives."""
    observations, levels = model.observations, []
    terrestrial = ~observations.of(*BY_COMPONENT)
    if model.placement is not None and (model.placement.on_grid or terrestrial.any()):
        levels.append(Simplification.UNPLACED)
        about_vertical = terrestrial & ~observations.of(Kind.SLOPE)
        if model.geocentric and about_vertical.any():
            ends = [observations.stations[about_vertical], observations.targets[about_vertical]]
            if np.ptp(coordinates[np.concatenate(ends)], axis=0).max() > _WIDEST_PARALLEL:
                return levels
        if terrestrial.any():
            levels.append(Simplification.PARALLEL)
    lifted = (observations.from_heights != observations.to_heights) & terrestrial
    setups = any(isinstance(block, SetupHeights) for block in model.blocks)
    if model.dimension == 3 and (lifted.any() or (setups and terrestrial.any())):
        levels.append(Simplification.AT_MARKS)
    return levels


def null_space(model: Model, design: Sparse, basis: Floats, expansion: Sparse | None) -> Floats:
    """``(size, k)``: motions of the points, with those of the other unknowns that go with them."""
    unknowns = model.unknowns
    columns = np.zeros((model.size, basis.shape[2]))
    columns[: model.coordinate_count] = basis[model.estimated]
    for linkage, part in zip(unknowns.linkages, unknowns.linkage_parts, strict=True):
        assert expansion is not None
        own, rows = unknowns.positions(part), (3 * linkage.targets[:, None] + np.arange(3)).ravel()
        about_centre = basis[linkage.targets].reshape(len(rows), -1) - expansion[rows] @ columns
        if basis.shape[2]:
            columns[own] = np.linalg.lstsq(expansion[rows][:, own].toarray(), about_centre)[0]
    if len(model.set_stations):
        one_each = np.empty(len(model.set_stations), dtype=np.intp)
        one_each[model.sets] = model.directions
        columns[unknowns.orientations] = design[one_each] @ columns
    return columns


def explain(freedom: Freedom, model: Model) -> str:
    """``origin and orientation are free; distances fix the scale (free: tx, ty, r)``."""
    kinds = [MODELS[kind] for kind in model.observations.by_kind]
    fixing = {
        aspect: list(dict.fromkeys(kind.plural for kind in kinds if aspect in kind.fixes))
        for aspect in ("origin", "orientation", "scale")
    }
    anchors = ["fixed points", *fixing["origin"]] if model.held.any() else fixing["origin"]
    causes = {}
    if not any(map(is_translation, freedom.parameters)):
        causes["origin"] = anchors
    if model.dimension > 1 and (model.geocentric or model.active[:, 0].any()):
        if not any(map(is_rotation, freedom.parameters)):
            causes["orientation"] = fixing["orientation"] or anchors
        if not any(map(is_scale, freedom.parameters)):
            causes["scale"] = fixing["scale"] or anchors or ["height differences"]
    by_cause: dict[str, list[str]] = {}
    for aspect, cause in causes.items():
        if cause:
            by_cause.setdefault(" and ".join(cause), []).append(f"the {aspect}")
    clauses = [f"{cause} fix {_joined(aspects)}" for cause, aspects in by_cause.items()]
    if "rz" in freedom.parameters and not {"rx", "ry"} & set(freedom.parameters):
        clauses.append("the vertical fixes the tilt")
    names = f" (free: {', '.join(freedom.parameters)})" if freedom.parameters else ""
    return "; ".join([freedom.aspects(), *clauses]) + names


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
    for linkage in model.unknowns.linkages:
        first = np.concatenate([first, linkage.targets])
        second = np.concatenate([second, np.full(len(linkage.targets), linkage.centre)])
    parts = connected_parts(first, second, len(model.points))
    observed = model.active.any(axis=1)
    anchored = np.any(model.held, axis=1)
    anchored[observations.targets[observations.of(*OF_ONE_POINT)]] = True
    kept = parts[anchored] if anchored.any() else [np.bincount(parts[observed]).argmax()]
    apart = observed & ~np.isin(parts, kept)
    if apart.any():
        rest = "fixed or observed point" if anchored.any() else "other point of the network"
        finding = f"no observation connects {{}} to any {rest}"
        raise loose_points(model, model.estimated & apart[:, None], finding, "add observations")


def connected_parts(first: Indices, second: Indices, count: int) -> Indices:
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
    model: Model, coordinates: Floats, freedom: Freedom, normals: Normals, datum: Floats
) -> None:
    """Raise, naming what is free, if the normal matrix lacks more than the ``datum``."""
    if normals.inverse.defect <= freedom.defect:
        return
    vectors, scale = (each[: model.size] for each in _null_vectors(normals))
    _refuse_free_parameters(model, vectors, scale, datum)
    shifts = np.zeros((*model.active.shape, 2))
    shifts[model.estimated] = vectors[: model.coordinate_count]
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
    finding = "the observations do not determine " + ("the height of {}" if heights else "{}")
    raise loose_points(model, loose, finding, "add observations")


def _null_vectors(normals: Normals) -> tuple[Floats, Floats]:
    """Two arbitrary members of the null space, without a basis of it, and each unknown's scale."""
    scale = unit_diagonal_scale(normals.matrix, normals.groups)[0]
    vectors = np.random.default_rng(0).standard_normal((len(scale), 2)) * scale[:, None]
    for _ in range(2):
        vectors -= normals.inverse.solve(normals.matrix @ vectors)
    return vectors, scale


def _refuse_free_parameters(model: Model, vectors: Floats, scale: Floats, datum: Floats) -> None:
    """Raise if the null ``vectors`` move a further unknown, beyond what the datum does to it."""
    part = model.unknowns.parameters
    scaled, largest = (vectors / scale[:, None])[part], np.abs(vectors / scale[:, None]).max()
    if (following := (datum / scale[:, None])[part]).any():
        scaled = scaled - following @ np.linalg.lstsq(following, scaled, rcond=1e-9)[0]
    refuse_parameters(model, (np.abs(scaled) > 1e-4 * largest).any(axis=1))


def refuse_parameters(model: Model, free: Mask) -> None:
    """Raise if any of the estimated parameters is marked as ``free``."""
    if not free.any():
        return
    labels = model.unknowns.labels(model.points)[model.unknowns.parameters]
    chosen = [labels[place] for place in np.flatnonzero(free)]
    owners = {owner for owner, _ in chosen}
    remedies = ["add observations"]
    if SetupHeights.name in owners:
        remedies.append(f"name a setup whose height is right in {option('fix_setups')}")
    if owners & {block.name for block in model.blocks} - {SetupHeights.name}:
        remedies.append(f"leave it out of {option('estimate')}")
    names = listing(f"{owner} {label}".rstrip() for owner, label in chosen)
    raise UndeterminedError(
        f"{model.observations.where()}the observations do not determine the {names}; "
        + ", or ".join(remedies)
    )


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
