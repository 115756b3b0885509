"""Adjusting a network under a stated datum."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from frames.core.points import evolve
from frames.datum.definition import Datum, as_datum, split_names
from frames.geodesy.epochs import decimal_years
from frames.geodesy.units import quantity
from frames.leastsquares import statistics
from frames.leastsquares.inverse import METHODS
from frames.network.adjustment.geoids import stated_geoid
from frames.network.adjustment.job import AdjustmentJob
from frames.network.adjustment.model import planned
from frames.network.adjustment.options import AdjustmentOptions
from frames.network.adjustment.problem import AdjustmentProblem, Names, prepare, released
from frames.network.adjustment.reframing import in_one_frame, labelled_by_positions
from frames.network.adjustment.result import Adjustment, conclude
from frames.network.adjustment.space import in_crs, with_geocentric_rows, with_heights
from frames.observations.network import Network, contents_of, locate, revised
from frames.observations.parameters import ON_REQUEST, Mechanism
from frames.observations.sigmas import weighted_by_length, with_instrument
from frames.support.errors import InputError, choose, collected_warnings
from frames.support.files import PathLike
from frames.support.options import variance_factor, warn_of_no_effect

if TYPE_CHECKING:
    import datetime

    from frames.catalog.catalog import Catalog
    from frames.core.containers import PointsLike, Readable
    from frames.formats.telescopes import SiteRow

NetworkLike: TypeAlias = "Network | Readable | Sequence[PointsLike]"

# Metres: no ground, mine or sea floor is further from the ellipsoid.
_HEIGHTS = 12_000.0


def adjust(
    network: NetworkLike,
    datum: Datum | str | Iterable[str] | None = None,
    *,
    fix: str | Iterable[str] | None = None,
    control: str | Iterable[str] | None = None,
    free: bool = False,
    method: str = "auto",
    crs: object = None,
    height: float | str | None = None,
    reduced: bool = False,
    refraction: float = 0.0,
    arc_to_chord: bool | None = None,
    sigma: str | None = None,
    confidence: float | None = None,
    alpha: float = statistics.OUTLIER_ALPHA,
    reject: bool = False,
    variance_components: bool = False,
    drop_undetermined: bool = False,
    geoid: PathLike | Mapping[str, float | str] | None = None,
    grids: PathLike | Sequence[PathLike] | None = None,
    estimate: str | Iterable[str] | None = None,
    fix_setups: str | Iterable[str] | None = None,
    instrument: str | Mapping[str, float | str] | None = None,
    scale_sigmas: str | Mapping[str, float | str] | None = None,
    frame: str | None = None,
    epoch: float | str | datetime.date | None = None,
    plate: str | None = None,
    catalog: Catalog | PathLike | Sequence[PathLike] | None = None,
    telescopes: Readable | None = None,
    sites: Readable | None = None,
    new_frame: str | None = None,
) -> Adjustment:
    """Adjust a network by least squares, and give its coordinates in the stated datum.

    Parameters
    ----------
    network : Network, path or sequence
        A `Network`; or what `frames.read_network` takes: one file, or a list of the points and
        the observations as paths, DataFrames or `Points`.
    datum : Datum, str or list of str, optional
        A `Datum`, or the points of one (``"A,B,C:x"`` or a list), for whatever the fixed points
        leave free. By default the file's own, or else all points: the minimum-norm solution.
    fix : str or list of str, optional
        Coordinates to hold at their given values, besides those that the file holds.
    control : str or list of str, optional
        Coordinates to treat as observations, weighted by the points' own covariance.
    free : bool
        Release the file's fixed points and leave out its observed coordinates.
    method : str
        How the normal matrix is inverted: ``constraints``, ``lu``, ``cholesky``, ``svd`` or
        ``sparse``. ``auto`` chooses by size.
    crs : str, int or pyproj.CRS, optional
        The grid that the points are on. Field observations are reduced to it.
    height : float or str, optional
        The network's mean height above the ellipsoid in metres, for that reduction. By default
        the points' own heights are used.
    reduced : bool
        The observations are on the grid already.
    refraction : float
        The coefficient k, such as 0.13, that zenith angles are corrected with.
    arc_to_chord : bool, optional
        Whether to correct directions and angles; by default, if that matters beside their sigmas.
    sigma : str, optional
        ``aposteriori`` scales covariances by ``sigma0`` squared and ``apriori`` does not. By
        default as the file says, or else ``aposteriori``.
    confidence, alpha : float
        The level of the global tests and the report's ellipses (the file's, or else 0.95), and
        the chance of a false alarm in the test of one observation.
    reject : bool
        Data snooping: reject the worst outlier and adjust again, until none is left.
    variance_components : bool
        Rescale the sigmas of each group of observations until they agree with its residuals.
    drop_undetermined : bool
        Leave out, with a warning, points that the observations do not determine.
    geoid : path, str or mapping, optional
        A geoid grid, DynAdjust's ``.geo`` or ``.gsb``, or one set of values for the site, such as
        ``"N=36.047,xi=-7.7arcsec,eta=-5.1arcsec,at=WARK"``. By default the points' columns
        ``geoid_height``, ``xi`` and ``eta``, if they have them.
    grids : path or list of paths, optional
        Folders in which to look for the geoid grid.
    estimate : str or list of str, optional
        Further unknowns: the distance meter's ``zero-point`` and ``scale``, the coefficient of
        ``refraction``, and the site's ``deflection`` of the vertical.
    fix_setups : str or list of str, optional
        Setups whose recorded heights are right. Every other one has an unknown height.
    instrument : str or mapping, optional
        Sigmas by kind for observations that have none, and the sigma of centring, such as
        ``"direction=2arcsec,slope=1mm+1ppm,dh=1mm/sqrt(km),centring=0.3mm"``.
    scale_sigmas : str or mapping, optional
        Factors for the sigmas of groups or kinds, such as ``"coordinate=2.6"``.
    frame : str, optional
        The frame of the points. Vectors and positions that name another are taken to it.
    epoch, plate : optional
        The epoch that they are taken to, and the tectonic plate that moves them there.
    catalog : Catalog, path or list of paths, optional
        Frames of your own, as for `frames.transform`.
    telescopes : path or DataFrame, optional
        A table ``point,telescope,axis,arc,position,target``. Each telescope's reference point joins
        the points under the telescope's name.
    sites : path or DataFrame, optional
        A table ``point,site_code,domes`` of the points of the local tie.
    new_frame : str, optional
        The name of the frame that the datum defines. Without it, a result with an offset has none.

    Returns
    -------
    Adjustment
        The adjusted points with their full covariance, the statistics and the residuals.

    Raises
    ------
    InputError
        If an observation cannot be right, or an option contradicts the network.
    UndeterminedError
        If the observations leave a point or a further unknown free.
    ConvergenceError
        If the iteration does not settle.

    References
    ----------
    J. L. Vacaflor, Marcos de referencia y parámetros de transformación en soluciones óptimas de la
    compensación de una red geodésica libre, Mecánica Computacional XXVII (2008), 2861-2873.

    Examples
    --------
    >>> from frames import Points
    >>> marks = Points(["A", "B", "C"], [100.0, 101.0, 103.0])
    >>> loop = Network(marks).observe("dh", ["A", "B", "C"], ["B", "C", "A"],
    ...                               values=[1.003, 2.001, -3.001], sigmas="2mm")
    >>> adjust(loop, fix="A").points.coordinates.ravel().round(4)
    array([100.   , 101.002, 103.002])
    """
    network, stated = network_from(network), as_datum(datum)
    defaults = contents_of(network).defaults
    options = AdjustmentOptions(
        method=choose(method, METHODS, "method"),
        sigma=variance_factor(sigma or defaults.sigma),
        confidence=statistics.check_probability(
            defaults.confidence if confidence is None else confidence, "confidence"
        ),
        alpha=statistics.check_probability(alpha, "alpha"),
        reject=reject,
        variance_components=variance_components,
        drop_undetermined=drop_undetermined,
        height=None if height is None else _bounded(height, "height", _HEIGHTS),
        reduced=reduced,
        refraction=_bounded(refraction, "refraction", 10.0),
        arc_to_chord=arc_to_chord,
        estimate=tuple(choose(word, ON_REQUEST, "what to estimate") for word in _names(estimate)),
        fix_setups=_names(fix_setups),
        new_frame=new_frame,
    )
    year = None if epoch is None else float(decimal_years(epoch))
    with collected_warnings() as warnings:
        network, mechanisms = _with_telescopes(network, telescopes)
        network = _settled(_with_sigmas(network, instrument), crs, frame)
        route = {"plate": plate, "catalog": catalog, "grids": grids}
        observations, steps = in_one_frame(
            network.points, contents_of(network).observations, frame, year, **route
        )
        if grids is not None and not steps and not isinstance(geoid, str | os.PathLike):
            warn_of_no_effect("grids", "no grid is read for a geoid or a transformation")
        held = fix is not None or control is not None
        points = labelled_by_positions(network.points, observations, year, held)
        network = revised(network, points=points, observations=observations)
        options = replace(
            options,
            geoid=None if geoid is None else stated_geoid(geoid, points, grids),
            mechanisms=mechanisms,
        )
        problem = prepare(
            released(network) if free else network,
            options,
            fix=fix,
            control=control,
            scale_sigmas=scale_sigmas,
            steps=steps,
        )
        result = _solved(replace(problem, sites=_sites(sites, points.names)), stated)
    return replace(result, warnings=(*contents_of(network).warnings, *warnings))


def network_from(given: NetworkLike) -> Network:
    """A network itself, or that of the files or tables that a verb was given."""
    if isinstance(given, Network):
        return given
    from frames.core.containers import is_readable
    from frames.formats.networks import read_network

    if isinstance(given, list | tuple):
        return read_network(*given)
    if not is_readable(given):
        raise InputError(
            "the first argument takes a Network, a file, or a list of the points and the "
            f"observations; got {type(given).__name__}"
        )
    return read_network(given)


def predicted(
    network: Network, datum: Datum | str | Iterable[str] | None, fix: Names
) -> Adjustment:
    """The adjustment of errorless observations in a plan, under its a priori sigmas."""
    model, coordinates = planned(network, fix)
    # The values are computed in the points' own coordinates, so nothing is to be reduced.
    zeniths = np.full(len(network), np.nan)
    errorless = model.observations.changed(values=model.computed(coordinates), zeniths=zeniths)
    points = network.points if model.geocentric else evolve(network.points, crs=None)
    points = evolve(points, columns={}) if model.geocentric else points
    errorless = with_geocentric_rows(points, errorless, own_axes=True)
    options = AdjustmentOptions(sigma="apriori", drop_undetermined=None)
    with collected_warnings() as warnings:
        problem = prepare(
            revised(network, points=points, observations=errorless, field_book=None),
            options,
            fix=fix,
        )
        result = _solved(problem, as_datum(datum))
    return replace(result, warnings=(*contents_of(network).warnings, *warnings))


def _solved(problem: AdjustmentProblem, datum: Datum) -> Adjustment:
    problem.space.check(datum)
    return conclude(AdjustmentJob(problem, datum).run(), datum)


def _names(given: Names) -> tuple[str, ...]:
    return () if given is None else tuple(dict.fromkeys(split_names(given)))


def _bounded(value: float | str, what: str, limit: float) -> float:
    number = quantity(value, "length", what)
    if abs(number) > limit:
        raise InputError(f"{what} must lie between {-limit:g} and {limit:g}; got {number:g}")
    return number


def _settled(network: Network, crs: object, frame: str | None) -> Network:
    """The network with its points in their CRS, and its geocentric observations marked."""
    contents = contents_of(network)
    points = in_crs(with_heights(network.points, contents.observations), crs, frame)
    own_axes = contents.defaults.vectors_along_axes
    observations = with_geocentric_rows(points, contents.observations, own_axes)
    return revised(network, points=points, observations=observations)


def _with_sigmas(network: Network, instrument: str | Mapping[str, float | str] | None) -> Network:
    observations = with_instrument(contents_of(network).observations, instrument)
    return revised(network, observations=weighted_by_length(observations))


def _with_telescopes(
    network: Network, table: Readable | None
) -> tuple[Network, tuple[Mechanism, ...]]:
    """The network with a point for each telescope, and the telescopes."""
    if table is None:
        return network, ()
    from frames.network.telescopes.telescope import telescopes_from

    observations, names = contents_of(network).observations, network.points.names
    ends = np.unique([observations.stations, observations.targets, observations.backs])
    mechanisms = tuple(telescopes_from(table, [names[end] for end in ends[ends >= 0]]))
    points, _ = locate(network.points, [mechanism.name for mechanism in mechanisms])
    return revised(network, points=points), mechanisms


def _sites(table: Readable | None, names: Sequence[str]) -> tuple[SiteRow, ...]:
    if table is None:
        return ()
    from frames.network.telescopes.tie import sites_from

    return sites_from(table, names)
