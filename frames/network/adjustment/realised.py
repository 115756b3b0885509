"""The Helmert parameters that a free solution realises against its a priori frame."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from frames.core.coordinates import as_ellipsoidal, to_geocentric
from frames.core.points import Points, evolve
from frames.datum.constraints import Constraints
from frames.datum.freedom import Freedom
from frames.helmert.motions import Motions, helmert_from_motions
from frames.helmert.transformation import Helmert
from frames.support.arrays import Floats
from frames.support.errors import FramesError, collected_warnings

if TYPE_CHECKING:
    from frames.fitting.result import Fit


def realised_parameters(
    apriori: Points,
    coordinates: Floats,
    freedom: Freedom,
    constraints: Constraints,
    pivot: Floats | None,
) -> Floats:
    """PT* as the solution has it: ``(K E')^-1 K (X - X0)``, one value a free parameter."""
    basis = freedom.textbook_basis(apriori.coordinates, pivot)
    centred = freedom.basis(apriori.coordinates)
    corrections = np.nan_to_num(coordinates - apriori.coordinates)
    # Solved in the centred basis, since far from the origin the textbook one is ill conditioned.
    amounts = np.linalg.lstsq(
        np.tensordot(constraints.matrix, centred, 2),
        np.tensordot(constraints.matrix, corrections, 2),
    )[0]
    flat = centred.reshape(-1, freedom.defect)
    change = np.linalg.lstsq(flat, basis.reshape(flat.shape))[0]
    return np.linalg.solve(change, amounts).astype(float, copy=False)


def as_helmert(
    values: Floats, freedom: Freedom, apriori: Points, pivot: Floats | None, centre: Floats | None
) -> Helmert:
    """The free parameters ``values``, which act about ``pivot``, restated about ``centre``.

    Like every `Helmert`, it is in east and north whatever the points' axes.
    """
    motions = Motions(freedom, values, textbook=True, about=pivot)
    return helmert_from_motions(motions, pivot=centre, axes=apriori.axes)


def geocentric_fit(apriori: Points, adjusted: Points) -> Fit | None:
    """Seven parameters from a priori to adjusted geocentric coordinates, with equal weights.

    Plane points are taken on the ellipsoid. None if the points cannot give seven parameters.
    """
    from frames.fitting.fit import fit

    placed = apriori.known[:, :2].all(axis=1) & adjusted.known[:, :2].all(axis=1)
    sides = []
    for points in (apriori, adjusted):
        bare = evolve(points, covariance=None, velocities=None, epochs=None).select(placed)
        padded = np.pad(bare.coordinates, ((0, 0), (0, 3 - bare.dimension)))
        sides.append(evolve(as_ellipsoidal(bare), coordinates=np.nan_to_num(padded)))
    try:
        # The report explains the one thing that a fit of so small an area warns of.
        with collected_warnings(hold=True):
            return fit(*map(to_geocentric, sides))
    except FramesError:
        return None
