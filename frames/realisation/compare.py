"""The ``compare`` verb: which points moved between two epochs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from frames.core.arrays import Floats, Mask, read_only
from frames.core.covariance import Covariance
from frames.core.errors import InputError, counted, listing, warn
from frames.core.points import Points, as_points
from frames.core.result import Statistics
from frames.datum.constraints import Constraints, refuse_inadmissible
from frames.datum.definition import split_names
from frames.datum.freedom import Freedom
from frames.datum.s_transformation import STransformation
from frames.helmert import estimation
from frames.helmert.model import POSITION_VECTOR
from frames.helmert.pairing import Pairs, Side
from frames.helmert.start import ClosedForm
from frames.helmert.state import build
from frames.helmert.transformation import Helmert
from frames.leastsquares.statistics import CONFIDENCE, check_probability, critical_square, p_value
from frames.realisation.compare_congruence import Congruence, Form, block_squares
from frames.realisation.compare_epochs import Epochs, datum_parameters, prepare
from frames.realisation.compare_result import INSIGNIFICANT, MOVED, STABLE, UNDECIDED, Comparison
from frames.realisation.compare_search import Search

_ROUNDS = 5
# A stable point with more than this many times the median variance counts for less in the datum.
_NOISY = 10.0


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
    _require_points(len(epochs.rows[0]), "common", epochs, parameters)
    pair = _Pair(epochs, parameters)
    search, groups = _stable_groups(pair, pair.candidates(candidates), alpha)
    settled = search.passes(groups[0])
    members = groups[0].members if settled else search.candidates

    weights = pair.datum_weights(members)
    transformation = pair.fitted(weights)
    ours = pair.in_datum(epochs.first, 0, weights)
    theirs = pair.in_datum(_transformed(epochs.second, transformation), 1, weights)
    if inputs[0].axes is not None:
        ours, theirs = ours.with_axes(inputs[0].axes), theirs.with_axes(inputs[0].axes)
    displacements, covariance = pair.differences(ours, theirs)
    blocks = covariance.blocks() + search.congruence.floor * np.eye(ours.dimension)
    limit = critical_square(ours.dimension, alpha, epochs.dof)
    ratios = np.sqrt(block_squares(displacements, blocks) / limit)
    verdicts = np.where(members, STABLE, np.where(ratios > 1, MOVED, INSIGNIFICANT)).tolist()
    return Comparison(
        first=ours,
        points=theirs._evolve(form=ours.form, frame=ours.frame, crs=ours.crs),
        names=pair.common.names,
        displacements=read_only(displacements),
        covariance=covariance,
        ratios=read_only(ratios),
        verdicts=tuple(verdicts if settled else [UNDECIDED] * len(members)),
        statistics=_statistics(search, groups[0] if settled else None, confidence),
        transformation=transformation,
        redundancy=read_only(search.congruence.redundancy),
        unmatched=epochs.unmatched,
        warnings=(*epochs.warnings, *map(warn, _reservations(pair, search, groups))),
        _common=ours.select(epochs.rows[0]),
        _datum=members,
        _weights=weights,
        _inputs=inputs,
        _variance_note=epochs.variance_note,
    )


@dataclass(frozen=True)
class _Pair:
    """The epochs with the ``parameters`` by which their datums may differ."""

    epochs: Epochs
    parameters: tuple[str, ...]

    @cached_property
    def common(self) -> Points:
        """The common points of the first epoch."""
        return self.epochs.first.select(self.epochs.rows[0])

    @cached_property
    def freedom(self) -> Freedom:
        return Freedom.of(self.parameters, self.common.coordinates)

    @cached_property
    def basis(self) -> Floats:
        return self.freedom.basis(self.common.coordinates)

    @property
    def later(self) -> Floats:
        """The common points' coordinates in the second epoch, as it came."""
        return self.epochs.second.coordinates[self.epochs.rows[1]]

    def candidates(self, names: str | Iterable[str] | None) -> Mask:
        """The named common points, which must be able to fix the datum."""
        mask = np.full(len(self.common), names is None)
        if names is not None:
            wanted = split_names(names)
            if absent := [name for name in wanted if name not in self.common._positions]:
                message = f"candidate {listing(absent)} is not a point of both epochs"
                raise InputError(message, points=absent)
            mask[self.common.index(wanted)] = True
            _require_points(int(mask.sum()), "candidate", self.epochs, self.parameters)
        rows = self.basis[mask].reshape(self.later[mask].size, -1)
        refuse_inadmissible(rows, self.freedom, "a datum on the common points")
        return mask

    def fitted(self, weights: Floats) -> Helmert:
        """The second epoch onto the first, by least squares with one weight a point."""
        dimension, used = self.common.dimension, weights > 0
        draft = build(
            dict.fromkeys(self.parameters, 0.0), dimension=dimension, convention=POSITION_VECTOR
        )
        if not self.parameters:
            return Helmert._of(draft)
        sigmas = Covariance.from_sigmas(np.outer(weights[used] ** -0.5, np.ones(dimension)))
        sides = Side(self.later[used], None), Side(self.common.coordinates[used], sigmas)
        return Helmert._of(estimation.estimate(draft, Pairs(*sides, dimension), central=True).state)

    def differences(self, first: Points, second: Points) -> tuple[Floats, Covariance]:
        """Second minus first at the common points, and the covariance of that."""
        ours, theirs = self.epochs.rows
        assert first.covariance is not None and second.covariance is not None
        covariance = first.covariance.take(ours) + second.covariance.take(theirs)
        return second.coordinates[theirs] - first.coordinates[ours], covariance

    def aligned_on(self, members: Mask) -> tuple[Floats, Covariance]:
        """The `differences` once the second epoch is fitted to the first on these points."""
        second = _transformed(self.epochs.second, self.fitted(members.astype(float)))
        return self.differences(self.epochs.first, second)

    def datum_weights(self, members: Mask) -> Floats:
        """1 for each member, but less for any whose noise would shake the whole datum."""
        weights, covariance = members.astype(float), self.aligned_on(members)[1]
        for _ in range(_ROUNDS):
            datum = self._datum(self.basis, np.arange(len(members)), weights)
            variances = datum.covariance(covariance).variances().sum(axis=1)
            limit = max(_NOISY * np.median(variances[members]), 1e-6 * variances[members].max())
            if variances[members].max() <= limit:
                break
            weights = members * limit / np.maximum(variances, limit)
        return weights

    def in_datum(self, points: Points, side: int, weights: Floats) -> Points:
        """An epoch that is already in place, with its covariance in the weighted datum."""
        datum = self._datum(self.freedom.basis(points.coordinates), self.epochs.rows[side], weights)
        assert points.covariance is not None
        metadata = {key: value for key, value in points._metadata.items() if key != "adjustment"}
        return points._evolve(covariance=datum.covariance(points.covariance), _metadata=metadata)

    def _datum(self, basis: Floats, rows: Any, weights: Floats) -> STransformation:
        matrix = np.zeros(basis.shape)
        matrix[rows] = self.basis * weights[:, None, None]
        constraints = Constraints(np.moveaxis(matrix, 2, 0), np.zeros(len(self.parameters)))
        return STransformation(basis, constraints)


def _require_points(count: int, kind: str, epochs: Epochs, parameters: tuple[str, ...]) -> None:
    """Enough to fix the datum, and to tell which point has moved if one has."""
    dimension = epochs.first.dimension
    turning = any(name[0] in "rs" for name in parameters)
    needed = max(len(parameters) // dimension + 1, 3 if turning else 1)
    if count < needed:
        raise InputError(
            f"too few {kind} points: the epochs have {count}, and a comparison that allows for "
            f"{', '.join(parameters) or 'no change of datum'} needs {needed}; "
            "names must match exactly"
        )


def _transformed(points: Points, transformation: Helmert) -> Points:
    if not transformation.parameters:
        return points
    linear, shift = transformation.affine()
    # A coordinate that is missing spoils only those that it takes part in.
    terms = np.where(linear == 0, 0.0, linear * points.coordinates[:, None, :])
    assert points.covariance is not None
    covariance = points.covariance.mapped(linear)
    return points._evolve(coordinates=terms.sum(axis=2) + shift, covariance=covariance)


def _stable_groups(pair: _Pair, candidates: Mask, alpha: float) -> tuple[Search, list[Form]]:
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


def _turning(pair: _Pair) -> Mask:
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


def _reservations(pair: _Pair, search: Search, groups: list[Form]) -> Iterator[str]:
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
        rows = np.flatnonzero(rivals[0].members)
        yield (
            f"another group is about as stable ({listing(pair.common.names[row] for row in rows)}), "
            "so it is not certain which points moved; name those on firm ground with --candidates"
        )
    if count < total and pair.common.dimension > 1:
        yield from _shape_hints(pair, search, count)


def _shape_hints(pair: _Pair, search: Search, stable: int) -> Iterator[str]:
    """Causes other than movement that would explain the differences."""
    sides = pair.later, pair.common.coordinates
    proper, mirrored = (ClosedForm.of(*sides, mirrored=mirror) for mirror in (False, True))
    if 100 * np.sum(mirrored.misfit(*sides) ** 2) < np.sum(proper.misfit(*sides) ** 2):
        yield "the epochs are mirror images; if x is north in one of them, say so with --axes en,ne"
    elif "s" not in pair.parameters and pair.parameters:
        wider = _Pair(pair.epochs, (*pair.parameters, "s"))
        congruence = Congruence.of(*wider.aligned_on(search.candidates), wider.basis)
        other = Search(congruence, search.candidates, search.alpha, search.dof)
        if stable < search.candidates.sum() - 1 and other.passes(congruence.form(other.candidates)):
            yield (
                f"a change of scale of {(1 / proper.scale - 1) * 1e6:.1f} ppm would explain all "
                "the differences; if the epochs' scales may differ, use --estimate TRS"
            )
