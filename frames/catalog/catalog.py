"""The known systems and frames, by any of their names."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from functools import cache
from typing import Any

from frames.catalog import epsg_tables
from frames.catalog.entries import CatalogEntry, Country, Frame, Link, PlateModel, System
from frames.catalog.link_tables import LinkEntry, entry_of
from frames.catalog.methods import Geoid, GridFile, SiteTie
from frames.catalog.storage import Contents, read_catalog, shipped
from frames.core.containers import PointsLike
from frames.core.points import Points, evolve, points_from
from frames.geodesy.crs import crs_text, horizontal_crs
from frames.geodesy.datums import GeodeticDatum
from frames.geodesy.ellipsoid import GRS80
from frames.geodesy.epsg_database import ListedDatum, epsg_datums
from frames.geodesy.registry import Registry, shipped_registry
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, listing
from frames.support.files import PathLike
from frames.support.options import option
from frames.support.strict_toml import located

Pair = frozenset[str]


class Catalog:
    """The frames that come with the library, and those of the given files. Immutable.

    A frame answers to its name, its aliases and its EPSG codes, in any letter case. A link of your
    own takes the place of an earlier one between the same two frames.

    Parameters
    ----------
    *paths
        Catalog files of your own, in TOML.

    Raises
    ------
    InputError
        If a file has a key that is not known, a name that is taken, or a link that is incomplete.

    Examples
    --------
    >>> Catalog().frame("epsg:7930").name
    'ETRF2000'
    """

    def __init__(self, *paths: PathLike) -> None:
        self._registry = shipped_registry()
        self._stations: dict[str, Points | str] = {}
        self._velocities: dict[str, tuple[GridFile, ...]] = {}
        self._links: dict[Pair, LinkEntry] = {}
        # Links that serve some routes only, and those to or between height systems.
        self._regional_links: dict[Pair, LinkEntry] = {}
        self._height_links: tuple[LinkEntry, ...] = ()
        self._plate_models: tuple[PlateModel, ...] = ()
        self._countries: dict[str, Country] = {}
        # What has been worked out from the above, such as routes.
        self._found: dict[Any, Any] = {}
        self._add(shipped())
        self._add([read_catalog(path) for path in paths])

    def __repr__(self) -> str:
        return f"<Catalog of {len(self.frames)} frames and {len(self._links)} links>"

    @property
    def systems(self) -> tuple[System, ...]:
        """The reference systems."""
        return tuple(System(**_fields(x)) for x in self._registry.listed.values() if x.ensemble)

    @property
    def frames(self) -> tuple[Frame, ...]:
        """The realisations."""
        return tuple(self._frame(x) for x in self._registry.listed.values() if not x.ensemble)

    def frame(self, name: str | int) -> Frame:
        """Look a frame up.

        Parameters
        ----------
        name
            A name, an alias or an EPSG code.

        Returns
        -------
        Frame
            It may be a datum of EPSG's that the catalog does not list.

        Raises
        ------
        InputError
            If the name is not known, or is that of a system, such as ETRS89.

        Examples
        --------
        >>> Catalog().frame("itrf 2020").system
        'ITRS'
        """
        found = datum_given(self, name)
        if found.ensemble:
            raise not_a_frame(self, found)
        return self._frame(found)

    def with_frame(
        self, name: str, *, system: str | None = None, stations: PointsLike | None = None
    ) -> Catalog:
        """This catalog and one more frame.

        Parameters
        ----------
        name
            The new frame's name.
        system
            The system that it realises.
        stations
            The stations that realise it: points in any form that a verb takes.

        Returns
        -------
        Catalog

        Raises
        ------
        InputError
            If the name is taken, or the system is not known.

        Examples
        --------
        >>> Catalog().with_frame("Yard").frame("yard")
        Frame(name='Yard', system=None)
        """
        contents = Contents(datums=[GeodeticDatum(name, GRS80, "", system, listed=True, own=True)])
        if stations is not None:
            contents.stations[name] = evolve(points_from(stations), frame=name)
        return self._with(contents)

    def with_link(
        self,
        source: str,
        target: str,
        helmert: Helmert | Any,
        *,
        crs: object = None,
        citation: str = "",
    ) -> Catalog:
        """This catalog and one more link.

        Parameters
        ----------
        source, target
            The frames between which ``helmert`` acts, in its direction.
        helmert
            The transformation, such as that of a fit, or a `SiteCalibration`.
        crs
            The map grid that the target's coordinates are on, if they are not geocentric.
        citation
            Where the figures come from, for reports.

        Returns
        -------
        Catalog

        Raises
        ------
        InputError
            If a frame is not known, or ``crs`` is no map grid.

        Examples
        --------
        >>> from frames import transformation
        >>> own = Catalog().with_frame("Yard").with_link("Yard", "ETRF2000", Helmert(tx=0.1))
        >>> transformation("Yard", "ITRF2020", catalog=own)
        <Route: Yard to ETRF2000 to ITRF2020>
        """
        if not hasattr(helmert, "as_dict"):
            raise InputError("a link needs a Helmert, such as the transformation of a fit")
        method = helmert if isinstance(helmert, Helmert) else SiteTie(helmert.as_dict())
        link = Link(source, target, method, citation, crs=None if crs is None else crs_text(crs))
        return self._with(Contents(links=[entry_of(link)], version=1))

    def _frame(self, datum: GeodeticDatum) -> Frame:
        stations = self._stations.get(datum.name)
        return Frame(**_fields(datum), system=datum.system, _stations=stations)

    def _with(self, contents: Contents) -> Catalog:
        clone = copy.copy(self)
        for key, value in vars(self).items():
            setattr(clone, key, copy.copy(value))
        clone._found = {}
        clone._add([contents])
        return clone

    def _add(self, files: Sequence[Contents]) -> None:
        if any(contents.own for contents in files):
            self._registry = Registry(self._registry)
        for ensembles in (True, False):
            for contents in files:
                with located(contents.where):
                    for datum in contents.datums:
                        if contents.own and datum.ensemble == ensembles:
                            self._make_way(datum)
                            self._registry.add(datum)
        for contents in files:
            with located(contents.where):
                self._stations |= contents.stations
                self._velocities |= contents.velocities
                self._connect(contents)
                for model in contents.plate_models:
                    self._plate_models += (replace(model, frame=self.frame(model.frame).name),)
                for country in contents.countries:
                    if contents.own and country.frame is not None:
                        country = replace(country, frame=self._end(country.frame, 1))
                    self._countries[country.name] = country
                for datum in contents.datums:
                    if datum.namesake is not None:
                        self.frame(datum.namesake)

    def _make_way(self, datum: GeodeticDatum) -> None:
        """Remove the frames that give way to a user's, which may be older than they are."""
        keys: tuple[str | int, ...] = (datum.name, *datum.aliases, *datum.epsg)
        holders = map(self._registry.by_key, keys)
        gone = {each.name for each in holders if each is not None and each.gives_way}
        # A shipped link may also name a datum of EPSG's that is called as the user's frame is.
        if datum.name not in self._registry.listed:
            gone.add(datum.name)
        self._registry.remove(gone)
        self._velocities = {key: each for key, each in self._velocities.items() if key not in gone}
        self._links = {
            ends: each for ends, each in self._links.items() if each.own or not ends & gone
        }
        self._height_links = tuple(each for each in self._height_links if each.source not in gone)
        self._countries = {
            name: each for name, each in self._countries.items() if each.frame not in gone
        }

    def _connect(self, contents: Contents) -> None:
        seen = set()
        for entry in contents.links:
            if entry.to_heights:
                checked = self._height_link(entry) if contents.own else entry
                self._height_links = (*self._height_links, checked)
                continue
            if contents.own:
                source = self._end(entry.source, contents.version)
                target = self._end(entry.target, contents.version)
                serves = tuple(self._end(name, 2, namesake=False) for name in entry.serves)
                entry = replace(entry, source=source, target=target, serves=serves)
                self._drop_rivals(source, target)
                self._drop_rivals(target, source)
            ends = frozenset([entry.source, entry.target])
            if len(ends) == 1 or (ends, entry.serves) in seen:
                raise InputError(
                    f"{entry.source} to {entry.target}: a link joins two different frames, once"
                )
            seen.add((ends, entry.serves))
            if contents.own:
                self._registry.null_links.pop(ends, None)
                if entry.is_null:
                    self._registry.null_links[ends] = True
            (self._regional_links if entry.serves else self._links)[ends] = entry

    def _end(self, name: str, version: int, namesake: bool = True) -> str:
        """The proper name of the end of a user's link. From version 2 it may be an ensemble."""
        found = datum_given(self, name)
        if found.ensemble and version == 1:
            raise not_a_frame(self, found)
        return proper_name(
            self, self._registry.by_key(found.namesake if namesake else None) or found
        )

    def _drop_rivals(self, datum: str, system: str) -> None:
        """A user's link to an ensemble takes the place of shipped links to its national frames."""
        for frame in () if datum in self._registry.listed else self._registry.members(system):
            rival = self._links.get(ends := frozenset([datum, frame.name]))
            if rival is not None and not rival.own:
                del self._links[ends]

    def _height_link(self, entry: LinkEntry) -> LinkEntry:
        from_frame = isinstance(entry.load().operation, Geoid)
        for crs in (entry.target,) if from_frame else (entry.source, entry.target):
            if horizontal_crs(crs_text(crs)) is not None:
                raise InputError(f"{crs[:80]} is no height system; give a vertical CRS")
        return replace(entry, source=self._end(entry.source, 2)) if from_frame else entry


@cache
def _default() -> Catalog:
    return Catalog()


def as_catalog(catalog: Catalog | PathLike | Iterable[PathLike] | None) -> Catalog:
    """A catalog as it is, the shipped one for None, or that with one file or several."""
    if catalog is None:
        return _default()
    if isinstance(catalog, Catalog):
        return catalog
    return Catalog(catalog) if isinstance(catalog, str | os.PathLike) else Catalog(*catalog)


def _fields(datum: GeodeticDatum) -> dict[str, Any]:
    return {each.name: getattr(datum, each.name) for each in fields(CatalogEntry)}


def registry_of(catalog: Catalog) -> Registry:
    """The names that a catalog knows."""
    return catalog._registry


def datum_given(catalog: Catalog, name: object) -> GeodeticDatum:
    """The frame or system that a name, a code or a CRS must stand for."""
    found = catalog._registry.resolve(name)[0]
    if found is None or found.by_shift:
        raise not_a_frame(catalog, None, name)
    return found


def proper_name(catalog: Catalog, datum: GeodeticDatum) -> str:
    """The one name under which links know a datum, whichever of its CRSs it was found by."""
    listed = None if datum.listed else epsg_datums().get(datum.title)
    return datum.name if listed is None else name_of_datum(catalog, listed)


def name_of_datum(catalog: Catalog, datum: ListedDatum) -> str:
    """The proper name of a datum of EPSG's."""
    return (
        catalog._registry.by_key(datum.crs) or catalog._registry.by_key(datum.title) or datum
    ).name


def plate_models_of(catalog: Catalog) -> tuple[PlateModel, ...]:
    """The plate motion models, the default first."""
    return catalog._plate_models


def countries_of(catalog: Catalog) -> tuple[Country, ...]:
    """The countries that have an entry, by name."""
    return tuple(catalog._countries[name] for name in sorted(catalog._countries))


def country_of_region(catalog: Catalog, region: str) -> Country | None:
    """The country of one of EPSG's areas."""
    return next((each for each in catalog._countries.values() if region in each.regions), None)


def country_of_crs(catalog: Catalog, crs: str | None) -> Country | None:
    """The one country in which a horizontal or vertical CRS is used, if there is only one."""
    regions = () if crs is None else epsg_tables.regions_of_crs(crs)
    found = {country_of_region(catalog, region) for region in regions}
    return found.pop() if len(found) == 1 else None


def not_a_frame(catalog: Catalog, found: GeodeticDatum | None, given: object = None) -> InputError:
    """The error for a system, or a CRS without a datum, where a frame is needed."""
    if found is None or found.by_shift:
        return InputError(f"{str(given)[:80]} names no datum; give the frame by its name")
    members = [frame.name for frame in catalog._registry.members(found.name)]
    return InputError(ensemble_refusal(found.name, members))


def ensemble_refusal(system: str, frames: Sequence[str]) -> str:
    """Why an ensemble will not do, and which frames would."""
    return (
        f"{system} is an ensemble of frames, and here it matters which; name the realisation, as "
        f"one of {listing(frames, 4)}, and any grid with {option('source_crs')} or "
        f"{option('target_crs')}"
    )
