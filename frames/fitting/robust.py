"""Finding the good points when several bad ones hide each other.

The search starts from the bare majority of the points that agree best, by least trimmed squares.
It then admits the others that agree with a fit of those, so that the result is an ordinary
least-squares fit of every point that passes its test.
"""

from __future__ import annotations

import math

import numpy as np

from frames.fitting.closed_form import ClosedForm, sample
from frames.fitting.estimation import ConditionEquations, FitSolution, prediction
from frames.fitting.pairs import Pairs
from frames.fitting.screening import Screening
from frames.leastsquares.statistics import critical_square, quadratic_forms, sample_subsets
from frames.support.arrays import Floats, Indices
from frames.support.errors import NoSolutionError

# The search looks at so many points at most.
_SCORED = 500
_CONCENTRATIONS = 3
# Below this many points, each one admitted sharpens the test of the next, so they come singly.
_FEW = 20
# The level at which stated sigmas are believed, so that they can sharpen the test as well.
_BELIEVED = 0.05


def robust_fit(screening: Screening, unknowns: int) -> tuple[Indices, FitSolution]:
    """The points that agree, and their fit of so many ``unknowns``."""
    pairs = screening.pairs
    width = pairs.source.values.shape[1]
    per_point = width if pairs.active is None else pairs.active.sum() / len(pairs)
    minimum = math.ceil(unknowns / per_point)
    majority = min(len(pairs), max(len(pairs) // 2 + 1, minimum + 1))
    used, solution = _first(screening, _by_similarity(pairs), majority)
    # The search is linear about a solution, so a better one may change it once more.
    for _ in range(2):
        if len(used) == len(pairs):
            break
        before = used
        used, solution = _first(screening, _by_trimmed_squares(pairs, solution, minimum), majority)
        if np.array_equal(before, used):
            break
    while len(admitted := _admitted(screening, solution, used)):
        used = np.union1d(used, admitted)
        solution = screening.solve(pairs.take(used))
    return screening.reject(used, solution)


def _first(screening: Screening, order: Indices, count: int) -> tuple[Indices, FitSolution]:
    """The fit of the first points in an order: ``count``, or as many more as leave redundancy."""
    while True:
        used = np.sort(order[:count])
        try:
            solution = screening.solve(screening.pairs.take(used))
            if solution.dof > 0 or count == len(order):
                return used, solution
        except NoSolutionError:
            if count == len(order):
                raise
        count = min(len(order), count + 1 + count // 10)


def _by_similarity(pairs: Pairs) -> Indices:
    """The points by their misfit to the closed-form similarity with the least median of squares.

    That needs no starting values, and keeps gross errors out of the linear search.
    """
    source, target = pairs.positions()
    incomplete = np.isnan(target).any(axis=1)
    complete = np.flatnonzero(~incomplete)
    scored = complete[sample(len(complete), _SCORED)]
    size = max(pairs.dimension, 2)
    if len(scored) <= size:
        return np.argsort(incomplete, kind="stable")

    def squares(closed: ClosedForm, rows: Indices | slice) -> Floats:
        return np.nanmean(closed.misfit(source[rows], target[rows]) ** 2, axis=1)

    def median(closed: ClosedForm) -> float:
        misfit = closed.misfit(source[scored], target[scored])
        middle = max(len(scored) // 2, size)
        return float(np.partition(np.einsum("ni,ni->n", misfit, misfit), middle)[middle])

    trials = (
        ClosedForm.of(source[rows], target[rows]) for rows in sample_subsets(scored, size, 120)
    )
    return np.argsort(squares(min(trials, key=median), slice(None)), kind="stable")


def _by_trimmed_squares(pairs: Pairs, solution: FitSolution, minimum: int) -> Indices:
    """The points by their misfit to the weighted fit whose best majority fits best.

    Every trial starts from ``minimum`` points, and is refitted to the majority that suits it best.
    All the trials are solved at once, in the model linearised at ``solution``.
    """
    design, misclosure = _whitened(pairs, solution)
    known = misclosure.shape[1] if pairs.active is None else pairs.active.sum(axis=1)
    known = np.maximum(np.broadcast_to(known, len(pairs)), 1)
    rows = sample(len(pairs), _SCORED)
    A, w, counts = design[rows], misclosure[rows], known[rows]
    count, _, unknowns = A.shape
    majority = min(count, max(count // 2 + 1, minimum + 1))
    normals = np.einsum("nkp,nkq->npq", A, A).reshape(count, -1)
    rights = np.einsum("nkp,nk->np", A, w)
    # A trial whose points leave a parameter free stays where it is along that parameter.
    damping = 1e-10 * np.diag(np.median(normals, axis=0).reshape(unknowns, -1).diagonal() + 1e-6)

    members = np.array(sample_subsets(np.arange(count), minimum))
    for _ in range(1 + _CONCENTRATIONS):
        chosen = np.zeros((len(members), count))
        np.put_along_axis(chosen, members, 1.0, axis=1)
        normal = (chosen @ normals).reshape(-1, unknowns, unknowns) + damping
        updates = -np.linalg.solve(normal, (chosen @ rights)[:, :, None])[:, :, 0]
        misfits = w + np.einsum("nkp,tp->tnk", A, updates, optimize=True)
        squares = np.einsum("tnk,tnk->tn", misfits, misfits) / counts
        members = np.argpartition(squares, majority - 1, axis=1)[:, :majority]
    best = np.take_along_axis(squares, members, axis=1).sum(axis=1).argmin()
    misfit = misclosure + design @ updates[best]
    return np.argsort(np.einsum("nk,nk->n", misfit, misfit) / known, kind="stable")


def _whitened(pairs: Pairs, solution: FitSolution) -> tuple[Floats, Floats]:
    """A and w of every point in units of its own sigmas, with the columns of A of equal size."""
    conditions = ConditionEquations(pairs, solution.state.pivot, solution.free)
    jacobian, misclosure = conditions.evaluate(solution.state)
    design, blocks = (
        conditions.design(solution.state).rows(),
        conditions.covariance(jacobian).blocks(),
    )
    identity = np.eye(blocks.shape[1])
    # Errorless coordinates, such as a network's fixed point, get a weight that is merely large.
    variances = np.diagonal(blocks, axis1=1, axis2=2).mean(axis=0)
    blocks = blocks + identity * (1e-4 * variances + 1e-12 * variances.max() + 1e-30)
    if pairs.active is not None:
        blocks = np.where(pairs.active[:, :, None] & pairs.active[:, None, :], blocks, identity)
        design = design * pairs.active[:, :, None]
    whitening = np.linalg.inv(np.linalg.cholesky(blocks))
    design = whitening @ design
    norms = np.sqrt(np.einsum("nkp,nkp->p", design, design) / len(design))
    return design / np.where(norms > 0, norms, 1.0), np.einsum("nij,nj->ni", whitening, misclosure)


def _admitted(screening: Screening, solution: FitSolution, used: Indices) -> Indices:
    """The points outside a fit that agree with it."""
    waiting = np.setdiff1d(np.arange(len(screening.pairs)), used)
    if not len(waiting):
        return waiting
    misfit, cofactors = prediction(solution, screening.pairs.take(waiting))
    known = ~np.isnan(misfit)
    cofactors = cofactors * known[:, :, None] * known[:, None, :]
    misfit = np.nan_to_num(misfit)
    squares, ranks = quadratic_forms(misfit, cofactors, cofactors)
    ranks, factor = np.maximum(ranks, 1), screening.factor(solution)
    limits = factor * critical_square(ranks, screening.alpha, screening.estimated_dof(solution))
    if screening.pairs.weighted and solution.step.vtpv <= critical_square(solution.dof, _BELIEVED):
        # A sigma0 from a few points admits almost anything, unlike sigmas that they bear out.
        limits = np.minimum(limits, max(factor, 1.0) * critical_square(ranks, screening.alpha))
    excess = np.where(screening.within_rounding(solution, misfit), 0.0, squares / (limits + 1e-300))
    if len(used) < _FEW and excess.min() <= 1:
        return waiting[[excess.argmin()]]
    return waiting[excess <= 1]
