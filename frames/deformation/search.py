"""The search for the largest group of points that has kept its shape."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from frames.deformation.congruence import Congruence, QuadraticForm
from frames.leastsquares.statistics import critical_square, sample_subsets
from frames.support.arrays import Floats, Indices, Mask

# The share of alpha that goes to testing members one by one. Among hundreds of points the
# group's own test would miss one that has clearly moved.
_SINGLE_SHARE = 0.02
# How many smallest groups are tried as a nucleus, how many of the best are grown, and up to how
# many points every group is tried.
_NUCLEI, _GROWN, _EXHAUSTIVE = 300, 4, 9


@dataclass(frozen=True)
class GroupSearch:
    """Looks among ``candidates``, testing at ``alpha`` with ``dof`` behind the variance factor."""

    congruence: Congruence
    candidates: Mask
    alpha: float
    dof: int | None

    def run(self) -> list[QuadraticForm]:
        """The groups that the search ends in, best first. It may be that none `passes`.

        Dropping the worst point again and again goes astray when many move together, so groups
        are also grown from nuclei.
        """
        whole = self.congruence.form(self.candidates)
        if self.passes(whole):
            return [whole]
        found = [self._grown(self._shrunk(whole))]
        if self.candidates.sum() <= _EXHAUSTIVE:
            found += self._largest_groups()
        elif not self.passes(found[0]) or found[0].members.sum() < 0.85 * self.candidates.sum():
            starts = map(self.congruence.form, self._consensus_groups())
            found += [self._grown(self._shrunk(start)) for start in starts]
        distinct = {form.members.tobytes(): form for form in found}.values()
        return sorted(distinct, key=lambda f: (not self.passes(f), -f.members.sum(), f.square))

    def limit(self, form: QuadraticForm) -> float:
        """The largest quadratic form that chance explains in this group."""
        return float(critical_square(max(form.rank, 1), self.alpha, self.dof))

    def passes(self, form: QuadraticForm) -> bool:
        """Whether the group is congruent, and no member stands out from the others."""
        alone = _SINGLE_SHARE * self.alpha / form.members.sum()
        ranks = self.congruence.tested[form.members].sum(axis=1)
        singles = critical_square(np.arange(1, ranks.max() + 1), alone, self.dof)[ranks - 1]
        stands_out = (form.changes[form.members] > singles).any()
        return bool(form.square <= self.limit(form) and not stands_out)

    def _shrunk(self, form: QuadraticForm) -> QuadraticForm:
        """Drop the worst members, more at a time as it goes on, until the rest pass."""
        dropped = 0
        while not self.passes(form):
            worst = _ordered(form.members, -form.changes)
            batch = 1 + min(dropped, len(worst)) // 8
            trials = (_toggled(form.members, rows) for rows in [worst[:batch], *worst[:4]])
            members = next(filter(self.congruence.testable, trials), None)
            if members is None:
                break
            form, dropped = self.congruence.form(members), dropped + batch
        return form

    def _grown(self, form: QuadraticForm) -> QuadraticForm:
        """Take in the other candidates, best first, for as long as the group passes."""
        batch = 1
        while batch and len(best := _ordered(self.candidates & ~form.members, form.changes)):
            larger = self.congruence.form(_toggled(form.members, best[:batch]))
            if self.passes(larger):
                form, batch = larger, 2 * batch
            else:
                batch = min(batch, len(best)) // 2
        return form

    def _largest_groups(self) -> list[QuadraticForm]:
        rows = np.flatnonzero(self.candidates)
        for count in range(1, len(rows)):
            groups = (_toggled(self.candidates, list(out)) for out in combinations(rows, count))
            forms = map(self.congruence.form, filter(self.congruence.testable, groups))
            if passing := list(filter(self.passes, forms)):
                return passing
        return []

    def _consensus_groups(self) -> list[Mask]:
        """For the nuclei that most points agree with, those points."""
        differences, basis = self.congruence.differences, self.congruence.basis
        tolerance = 9 * (self.congruence.variances + self.congruence.floor)
        scored = {}
        for nucleus in filter(self.congruence.testable, self._nuclei()):
            parameters = self.congruence.motion(nucleus)
            misses = ((differences - basis @ parameters) ** 2).sum(axis=1) / tolerance
            group = nucleus | (self.candidates & (misses < 1))
            scored[group.tobytes()] = (np.minimum(misses[self.candidates], 1).sum(), group)
        return [group for _, group in sorted(scored.values(), key=lambda pair: pair[0])[:_GROWN]]

    def _nuclei(self) -> Iterator[Mask]:
        """Smallest testable groups: all of them, or a sample that is the same on every run."""
        per_point = int(np.median(self.congruence.tested.sum(axis=1)))
        rows = np.flatnonzero(self.candidates)
        size = min(self.congruence.basis.shape[2] // per_point + 1, len(rows))
        nobody = np.zeros_like(self.candidates)
        return (_toggled(nobody, chosen) for chosen in sample_subsets(rows, size, _NUCLEI))


def _ordered(among: Mask, keys: Floats) -> Indices:
    return np.flatnonzero(among)[np.argsort(keys[among], kind="stable")]


def _toggled(members: Mask, rows: Indices | list[np.intp]) -> Mask:
    changed = members.copy()
    changed[rows] = ~members[rows]
    return changed
