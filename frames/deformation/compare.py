"""The ``compare`` verb: which points moved between two epochs."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from frames.core.attachments import KnownGeocentric
from frames.core.containers import PointsLike, is_dataframe, is_readable
from frames.core.points import Points, after, attach, attached, detach, evolve, points_from
from frames.core.settling import Sigmas, settled
from frames.datum.similarity import is_translation
from frames.deformation.advice import warn_of_doubts
from frames.deformation.congruence import QuadraticForm
from frames.deformation.datum import EpochPair, require_points
from frames.deformation.epochs import prepare
from frames.deformation.result import (
    INSIGNIFICANT,
    MOVED,
    STABLE,
    UNDECIDED,
    Comparison,
    ComparisonRecord,
    ComparisonStatistics,
    CongruenceTest,
)
from frames.deformation.search import GroupSearch
from frames.formats.inputs import paired_points_from
from frames.formats.registry import format_of
from frames.formats.sources import as_path
from frames.helmert.transformation import between_axes
from frames.leastsquares.statistics import (
    CONFIDENCE,
    check_probability,
    critical_square,
    p_value,
    quadratic_forms,
)
from frames.observations.network import Network
from frames.support.arrays import Mask, read_only
from frames.support.errors import InputError, collected_warnings
from frames.support.options import verb

_ROUNDS = 5


def compare(
    first: PointsLike,
    second: PointsLike,
    *,
    candidates: str | Iterable[str] | None = None,
    estimate: str | Iterable[str] | None = None,
    confidence: float = CONFIDENCE,
    first_sigma: Sigmas | None = None,
    second_sigma: Sigmas | None = None,
    dof: int | None = None,
) -> Comparison:
    """Find the points that stayed stable between two epochs, and how the others moved.

    Only the coordinates that both epochs observed are tested.

    Parameters
    ----------
    first, second : Points, result, path, DataFrame or Dataset
        The epochs, with independent errors, in any datums. They are matched by name.
    candidates : str or list of str, optional
        The points among which the stable ones are sought. By default, all common points.
    estimate : str or list of str, optional
        The parameters by which the datums may differ, as in `frames.fit`, or ``"none"``. In a local
        network x, y and z stand for east, north and up, so ``rz`` turns about the vertical. The
        default is what either epoch's observations left to its datum. For an epoch that does not
        show that, such as a table, it is translations and rotations.
    confidence : float
        The level of the congruence test and of the displacements' regions.
    first_sigma, second_sigma : float, str or list, optional
        A sigma in metres or with a unit (``"2mm"``), or one an axis, in place of the epoch's own.
    dof : int, optional
        The degrees of freedom behind the sigmas. Adjustments bring their own, and their variance
        factors are pooled. Otherwise the sigmas are taken as known.

    Returns
    -------
    Comparison
        The ``stable`` and ``moved`` points, the ``displacements`` in metres, and the tests.

    Raises
    ------
    InputError
        If the epochs have too few common points or no sigmas, or are in two frames or kinds of
        height whose difference would pass for movement.
    UndeterminedError
        If the candidates cannot fix the datum, as when they lie on one line in space.

    Examples
    --------
    >>> import frames
    >>> names = ["A", "B", "C", "D"]
    >>> before = frames.Points(names, [100.000, 101.000, 102.000, 103.000], sigmas=0.001)
    >>> after = frames.Points(names, [50.000, 51.000, 51.980, 53.000], sigmas=0.001)
    >>> result = frames.compare(before, after)
    >>> result.moved, result.displacements[2].round(3)
    (('C',), array([-0.02]))
    """
    alpha = 1 - check_probability(confidence, "confidence")
    with collected_warnings() as warnings:
        if is_dataframe(first) and is_dataframe(second):
            first, second = paired_points_from(first, second)
        inputs = _epoch(first), _epoch(second)
        epochs = prepare(*inputs, (first_sigma, second_sigma), estimate, dof)
        require_points(len(epochs.tested), "common", epochs)
        pair = EpochPair(epochs, epochs.free.parameters)
        search, groups = _stable_groups(pair, pair.candidates(candidates), alpha)
        stable = groups[0] if search.passes(groups[0]) else None
        members = search.candidates if stable is None else stable.members
        weights = pair.datum_weights(members)
        warn_of_doubts(pair, search, groups, weights)

    ours = pair.in_datum(epochs.first, 0, weights)
    theirs = pair.in_datum(pair.fitted(weights).apply(epochs.second), 1, weights)
    theirs = _labelled_as(theirs, ours)
    # An epoch that had to be converted no longer has axes of its own.
    source_axes, target_axes = (
        given.axes if given.crs == used.crs and not used.geocentric else None
        for given, used in ((inputs[1], epochs.second), (inputs[0], epochs.first))
    )
    if target_axes is not None:
        ours, theirs = ours.with_axes(target_axes), theirs.with_axes(target_axes)
    displacements, covariance = pair.differences(ours, theirs)

    blocks = covariance.blocks() + search.congruence.floor * np.eye(ours.dimension)
    limits = critical_square(epochs.tested.sum(axis=1), alpha, epochs.pooling.dof)
    ratios = np.sqrt(quadratic_forms(displacements, blocks)[0] / limits)
    verdicts = np.where(members, STABLE, np.where(ratios > 1, MOVED, INSIGNIFICANT)).tolist()
    return Comparison(
        first=ours,
        points=theirs,
        names=pair.common.names,
        displacements=read_only(np.where(epochs.tested, displacements, np.nan)),
        covariance=covariance,
        ratios=read_only(ratios),
        verdicts=tuple([UNDECIDED] * len(members) if stable is None else verdicts),
        statistics=_statistics(search, stable, confidence),
        transformation=between_axes(pair.transformation(weights), source_axes, target_axes),
        redundancy=read_only(search.congruence.redundancy),
        unmatched=epochs.unmatched,
        warnings=tuple(warnings),
        _record=ComparisonRecord(
            inputs=inputs,
            common=ours.select(epochs.rows[0]),
            tested=epochs.tested,
            in_datum=members,
            weights=weights,
            free=epochs.free,
            local_axes=pair.horizons is not None,
            variance_factor=epochs.pooling.description,
        ),
    )


def _epoch(given: PointsLike) -> Points:
    """An epoch's points. Those of a network are only its rough ones, and would show nothing."""
    source = as_path(given) if is_readable(given) and not hasattr(type(given), "crs") else None
    if isinstance(given, Network) or (source is not None and format_of(source).key == "gama"):
        raise InputError(
            f"{source or 'an epoch'} is a network, whose points are not yet adjusted; "
            f"compare the results of {verb('adjust')}"
        )
    return settled(points_from(given if source is None else source))


def _labelled_as(points: Points, model: Points) -> Points:
    """Points that have been fitted to ``model``, with its reference."""
    labels = {key: getattr(model, key) for key in ("form", "frame", "crs", "height_kind")}
    moved = detach(after(evolve(points, **labels), "transformed"), KnownGeocentric)
    return attach(moved, attached(model, KnownGeocentric))


def _stable_groups(
    pair: EpochPair, candidates: Mask, alpha: float
) -> tuple[GroupSearch, list[QuadraticForm]]:
    """Search, and search again from the group found while gross movements spoil the alignment."""
    members = candidates
    turning = np.array([not is_translation(name) for name in pair.parameters], dtype=bool)
    for _ in range(_ROUNDS):
        search = GroupSearch(pair.congruence(members), candidates, alpha, pair.epochs.pooling.dof)
        groups = search.run()
        members = groups[0].members
        # What the linear model leaves out grows with the square of the turn still to be made.
        turn = np.linalg.norm((search.congruence.motion(members) * pair.freedom.units)[turning])
        neglected = turn**2 * pair.freedom.radius
        if neglected < 10 * math.sqrt(search.congruence.floor) and turn < 1e-3:
            break
    return search, groups


def _statistics(
    search: GroupSearch, stable: QuadraticForm | None, confidence: float
) -> ComparisonStatistics:
    def test(form: QuadraticForm) -> CongruenceTest:
        return CongruenceTest(
            passed=bool(form.square <= search.limit(form)),
            confidence=confidence,
            points=int(form.members.sum()),
            square=form.square,
            rank=form.rank,
            limit=search.limit(form),
            p_value=float(p_value(form.square, max(form.rank, 1), search.dof)),
        )

    whole = search.congruence.form(np.ones_like(search.candidates))
    observations = int(search.congruence.tested.sum())
    return ComparisonStatistics(
        observations=observations,
        unknowns=observations - whole.rank,
        defect=0,
        dof=whole.rank,
        vtpv=whole.square,
        sigma0=math.sqrt(whole.square / whole.rank) if whole.rank else None,
        global_test=test(whole),
        stable_test=None if stable is None else test(stable),
        variance_dof=search.dof,
    )
