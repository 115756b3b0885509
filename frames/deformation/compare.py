"""The ``compare`` verb: which points moved between two epochs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from frames.core.points import Points, as_points, evolve, origin_of
from frames.core.result import Statistics
from frames.deformation.congruence import Congruence, Form, block_squares
from frames.deformation.datum import EpochPair, require_points, transformed
from frames.deformation.epochs import datum_parameters, prepare
from frames.deformation.result import INSIGNIFICANT, MOVED, STABLE, UNDECIDED, Comparison
from frames.deformation.search import Search
from frames.fitting.start import ClosedForm
from frames.helmert.transformation import Helmert
from frames.leastsquares.statistics import CONFIDENCE, check_probability, critical_square, p_value
from frames.support.arrays import Mask, read_only
from frames.support.errors import counted, listing, warn

_ROUNDS = 5


def compare(
    first: Any,
    second: Any,
    *,
    candidates: str | Iterable[str] | None = None,
    estimate: str | Iterable[str] | None = None,
    confidence: float = CONFIDENCE,
    first_sigma: Any = None,
    second_sigma: Any = None,
    dof: int | None = None,
) -> Comparison:
    """Find the points that stayed stable between two epochs, and how the others moved.

    Parameters
    ----------
    first, second
        Points or results with independent errors, in any datums. They are matched by name.
    candidates
        The points among which the stable ones are sought. By default, all common points.
    estimate
        The parameters by which the datums may differ, as in `frames.fit`, or ``"none"``. The
        default is translations and rotations, and the scale if an epoch's datum has set it.
    confidence
        The level of the congruence test and of the displacements' regions.
    first_sigma, second_sigma
        A sigma in metres or with a unit (``"2mm"``), or one an axis, in place of the epoch's own.
    dof
        The degrees of freedom behind the sigmas. Adjustments bring their own, and their variance
        factors are pooled. Otherwise the sigmas are taken as known.
    """
    alpha = 1 - check_probability(confidence, "confidence")
    inputs = as_points(first), as_points(second)
    epochs = prepare(*inputs, (first_sigma, second_sigma), dof)
    parameters = datum_parameters(epochs, estimate)
    require_points(len(epochs.rows[0]), "common", epochs, parameters)
    pair = EpochPair(epochs, parameters)
    search, groups = _stable_groups(pair, pair.candidates(candidates), alpha)
    settled = search.passes(groups[0])
    members = groups[0].members if settled else search.candidates

    weights = pair.datum_weights(members)
    transformation = pair.fitted(weights)
    ours = pair.in_datum(epochs.first, 0, weights)
    theirs = pair.in_datum(transformed(epochs.second, transformation), 1, weights)
    if inputs[0].axes is not None:
        ours, theirs = ours.with_axes(inputs[0].axes), theirs.with_axes(inputs[0].axes)
    displacements, covariance = pair.differences(ours, theirs)
    blocks = covariance.blocks() + search.congruence.floor * np.eye(ours.dimension)
    limit = critical_square(ours.dimension, alpha, epochs.dof)
    ratios = np.sqrt(block_squares(displacements, blocks) / limit)
    verdicts = np.where(members, STABLE, np.where(ratios > 1, MOVED, INSIGNIFICANT)).tolist()
    return Comparison(
        first=ours,
        points=evolve(theirs, form=ours.form, frame=ours.frame, crs=ours.crs),
        names=pair.common.names,
        displacements=read_only(displacements),
        covariance=covariance,
        ratios=read_only(ratios),
        verdicts=tuple(verdicts if settled else [UNDECIDED] * len(members)),
        statistics=_statistics(search, groups[0] if settled else None, confidence),
        transformation=_in_own_axes(transformation, *inputs),
        redundancy=read_only(search.congruence.redundancy),
        unmatched=epochs.unmatched,
        warnings=(*epochs.warnings, *map(warn, _reservations(pair, search, groups))),
        _common=ours.select(epochs.rows[0]),
        _datum=members,
        _weights=weights,
        _inputs=inputs,
        _variance_note=epochs.variance_note,
    )


def _in_own_axes(transformation: Helmert, first: Points, second: Points) -> Helmert:
    state = replace(transformation._state, source_axes=second.axes, target_axes=first.axes)
    return Helmert._of(state)


def _stable_groups(pair: EpochPair, candidates: Mask, alpha: float) -> tuple[Search, list[Form]]:
    """Search, and search again from the group found while gross movements spoil the alignment."""
    members = candidates
    for _ in range(_ROUNDS):
        congruence = Congruence.of(*pair.aligned_on(members), pair.basis)
        search = Search(congruence, candidates, alpha, pair.epochs.dof)
        groups = search.run()
        members = groups[0].members
        # What the linear model leaves out grows with the square of the turn still to be made.
        turn = np.linalg.norm(congruence.motion(members) * pair.freedom.units * _turning(pair))
        if turn**2 * pair.freedom.radius < 10 * math.sqrt(congruence.floor) and turn < 1e-3:
            break
    return search, groups


def _turning(pair: EpochPair) -> Mask:
    return np.array([name[0] != "t" for name in pair.parameters], dtype=bool)


def _statistics(search: Search, stable: Form | None, confidence: float) -> Statistics:
    def test(form: Form) -> Statistics:
        return Statistics(
            passed=bool(form.square <= search.limit(form)),
            confidence=confidence,
            points=int(form.members.sum()),
            square=form.square,
            rank=form.rank,
            limit=search.limit(form),
            p_value=float(p_value(form.square, max(form.rank, 1), search.dof)),
        )

    congruence = search.congruence
    whole = congruence.form(np.ones_like(search.candidates))
    return Statistics(
        observations=congruence.differences.size,
        unknowns=congruence.differences.size - whole.rank,
        defect=0,
        dof=whole.rank,
        vtpv=whole.square,
        sigma0=math.sqrt(whole.square / whole.rank) if whole.rank else None,
        global_test=test(whole),
        stable_test=None if stable is None else test(stable),
        variance_dof=search.dof,
    )


def _reservations(pair: EpochPair, search: Search, groups: list[Form]) -> Iterator[str]:
    best, total = groups[0], int(search.candidates.sum())
    count = int(best.members.sum()) if search.passes(best) else 0
    if not count:
        yield (
            "no group of points has kept its shape, so the displacements, shown in the datum of "
            "all candidates, say nothing of which moved; check the sigmas and the names"
        )
    elif count <= total / 2:
        yield (
            f"only {count} of {counted(total, 'candidate')} are stable, which may be chance; "
            "check the sigmas, and name the points on firm ground with --candidates"
        )
    rivals = [form for form in groups[1:] if form.members.sum() == count and search.passes(form)]
    # A rival that is far less likely than the best is no real alternative.
    if rivals and rivals[0].square - best.square < 4:
        names = listing(pair.common.names[row] for row in np.flatnonzero(rivals[0].members))
        yield (
            f"another group is about as stable ({names}), so it is not certain which points "
            "moved; name those on firm ground with --candidates"
        )
    if count < total and any(map(_lost_correlations, (pair.epochs.first, pair.epochs.second))):
        yield (
            "a table holds no correlations between points, so if it comes from an adjustment, "
            "false alarms are more frequent than stated; save epochs as .nc to keep them"
        )
    if count < 0.8 * total and pair.common.dimension > 1:
        yield from _shape_hints(pair, search)


def _lost_correlations(points: Points) -> bool:
    """Whether these are a file's plane points with ellipses but nothing between them."""
    covariance = points.covariance
    if origin_of(points) is None or covariance is None or not covariance.independent:
        return False
    return (
        points.dimension > 1 and not points.geocentric and bool(covariance.blocks()[:, 0, 1].any())
    )


def _shape_hints(pair: EpochPair, search: Search) -> Iterator[str]:
    """Causes other than movement that would explain the differences."""
    sides = pair.later, pair.common.coordinates
    proper, mirrored = (ClosedForm.of(*sides, mirrored=mirror) for mirror in (False, True))
    if 100 * np.sum(mirrored.misfit(*sides) ** 2) < np.sum(proper.misfit(*sides) ** 2):
        yield "the epochs are mirror images; if x is north in one of them, say so with --axes en,ne"
    elif "s" not in pair.parameters and pair.parameters:
        wider = EpochPair(pair.epochs, (*pair.parameters, "s"))
        congruence = Congruence.of(*wider.aligned_on(search.candidates), wider.basis)
        other = Search(congruence, search.candidates, search.alpha, search.dof)
        if other.passes(congruence.form(other.candidates)):
            yield (
                f"a change of scale of {(1 / proper.scale - 1) * 1e6:.1f} ppm would explain all "
                "the differences; if the epochs' scales may differ, use --estimate TRS"
            )
