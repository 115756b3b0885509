"""The known systems and frames, by any of their names."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from frames.catalog import epsg_tables
from frames.catalog.entries import CatalogEntry, Country, Frame, Link, PlateModel, System, is_own
from frames.catalog.link_tables import LinkEntry, entry_of
from frames.catalog.operations import Geoid
from frames.catalog.storage import Contents, read_catalog, shipped
from frames.core.points import Points, as_points, evolve
from frames.geodesy.crs import coordinate_system, crs_text, horizontal_crs, lookup
from frames.geodesy.datums import datum_of_crs, epsg_code, name_key
from frames.geodesy.ellipsoid import GRS80
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, listing, suggestion
from frames.support.files import PathLike
from frames.support.options import option
from frames.support.strict_toml import located

Ends = frozenset[str]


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
        # By their proper names; by the keys of all their names; and by code.
        self._proper: dict[str, CatalogEntry] = {}
        self._named: dict[str, CatalogEntry] = {}
        self._coded: dict[int, CatalogEntry] = {}
        self._links: dict[Ends, LinkEntry] = {}
        # Links that serve some routes only, and those to or between height systems.
        self._regional_links: dict[Ends, LinkEntry] = {}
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
        return tuple(entry for entry in self._references() if isinstance(entry, System))

    @property
    def frames(self) -> tuple[Frame, ...]:
        """The realisations."""
        return tuple(entry for entry in self._references() if isinstance(entry, Frame))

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
        found = resolve(self, name)[0]
        if not isinstance(found, Frame):
            raise not_a_frame(self, found, name)
        return found

    def with_frame(
        self, name: str, *, system: str | None = None, stations: Points | object = None
    ) -> Catalog:
        """This catalog and one more frame.

        Parameters
        ----------
        name
            The new frame's name.
        system
            The system that it realises.
        stations
            The stations that realise it: points, or a result that has them.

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
        points = None if stations is None else evolve(as_points(stations), frame=name)
        frame = Frame(name=name, system=system, _own=True, _stations=points)
        return self._with(Contents(references=[frame]))

    def with_link(
        self, source: str, target: str, helmert: Helmert, *, crs: object = None, citation: str = ""
    ) -> Catalog:
        """This catalog and one more link.

        Parameters
        ----------
        source, target
            The frames between which ``helmert`` acts, in its direction.
        helmert
            The transformation, such as that of a fit.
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
        if not isinstance(helmert, Helmert):
            raise InputError("a link needs a Helmert, such as the transformation of a fit")
        link = Link(source, target, helmert, citation, crs=None if crs is None else crs_text(crs))
        return self._with(Contents(links=[entry_of(link)], version=1))

    def _references(self) -> Iterable[CatalogEntry]:
        return self._proper.values()

    def _with(self, contents: Contents) -> Catalog:
        clone = copy.copy(self)
        for key, value in vars(self).items():
            setattr(clone, key, copy.copy(value))
        clone._found = {}
        clone._add([contents])
        return clone

    def _add(self, files: Sequence[Contents]) -> None:
        for kind in (System, Frame):
            for contents in files:
                with located(contents.where):
                    for entry in contents.references:
                        if isinstance(entry, kind):
                            self._register(entry, contents.own)
        for contents in files:
            with located(contents.where):
                self._connect(contents)
                for model in contents.plate_models:
                    self._plate_models += (replace(model, frame=self.frame(model.frame).name),)
                for country in contents.countries:
                    if contents.own and country.frame is not None:
                        country = replace(country, frame=self._end(country.frame, 1))
                    self._countries[country.name] = country
                for system in contents.references:
                    if isinstance(system, System) and system._namesake is not None:
                        self.frame(system._namesake)

    def _register(self, entry: CatalogEntry, own: bool) -> None:
        if isinstance(entry, Frame) and entry.system is not None:
            system = self._named.get(name_key(entry.system))
            if not isinstance(system, System):
                known = listing(each.name for each in self.systems)
                raise InputError(f"{entry.name}: no system {entry.system!r}; there are {known}")
            entry = replace(entry, system=system.name)
        if own:
            self._make_way(entry)
        for name in (entry.name, *entry.aliases):
            if not name_key(name):
                raise InputError(f"{name!r} cannot be a name; it needs a letter or a digit")
            if self._named.setdefault(name_key(name), entry) is not entry:
                raise InputError(f"the name {name!r} is taken; choose another")
        for code in entry.epsg:
            if self._coded.setdefault(code, entry) is not entry:
                raise InputError(f"EPSG:{code} is already {self._coded[code].name}")
        self._proper[entry.name] = entry
        if entry.title:
            self._named.setdefault(name_key(entry.title), entry)

    def _make_way(self, entry: CatalogEntry) -> None:
        """Remove the frames that give way to a user's, which may be older than they are."""
        holders = [self._named.get(name_key(name)) for name in (entry.name, *entry.aliases)]
        holders += [self._coded.get(code) for code in entry.epsg]
        gone = {each.name for each in holders if isinstance(each, Frame) and each._gives_way}
        # A shipped link may also name a datum of EPSG's that is called as the user's frame is.
        if not is_listed(self, entry.name):
            gone.add(entry.name)
        self._proper = {key: each for key, each in self._proper.items() if key not in gone}
        self._named = {key: each for key, each in self._named.items() if each.name not in gone}
        self._coded = {key: each for key, each in self._coded.items() if each.name not in gone}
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
            (self._regional_links if entry.serves else self._links)[ends] = entry

    def _end(self, name: str, version: int, namesake: bool = True) -> str:
        """The proper name of the end of a user's link. From version 2 it may be an ensemble."""
        found = resolve(self, name)[0]
        if found is None or (isinstance(found, System) and version == 1):
            raise not_a_frame(self, found, name)
        return proper_name(self, (namesake_of(self, found) if namesake else None) or found)

    def _drop_rivals(self, datum: str, system: str) -> None:
        """A user's link to an ensemble takes the place of shipped links to its national frames."""
        if is_listed(self, datum):
            return
        for frame in self.frames:
            rival = self._links.get(ends := frozenset([datum, frame.name]))
            if frame.system == system and rival is not None and not rival.own:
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


def resolve(catalog: Catalog, name: object) -> tuple[CatalogEntry | None, str | None]:
    """What a name, a code or a CRS says of the frame, and the CRS if it is one."""
    text = name.name if isinstance(name, CatalogEntry) else str(name).strip()
    if (code := epsg_code(text)) is not None:
        return _by_code(catalog, code)
    if name_key(text) in catalog._named and not text.startswith("+"):
        return catalog._named[name_key(text)], None
    if any(mark in text for mark in "+[{:"):
        return datum_of(catalog, text), text
    try:
        system = lookup(text)
    except InputError:
        system = None
    # PROJ takes any name that is somewhat alike.
    if system is None or name_key(system.name) != name_key(text):
        if datum := epsg_tables.datums().get(text):
            return datum_of(catalog, f"EPSG:{datum.crs}"), None
        names = [each for entry in catalog._references() for each in (entry.name, *entry.aliases)]
        raise InputError(
            f"no frame {text[:80]!r}{suggestion(text[:80], names)}; frames catalog lists them, "
            f"and a [[frame]] in a file for {option('catalog')} adds your own"
        )
    crs = system.to_string()
    return datum_of(catalog, crs), crs if system.is_projected or system.is_compound else None


def _by_code(catalog: Catalog, code: int) -> tuple[CatalogEntry | None, str | None]:
    crs = f"EPSG:{code}"
    try:
        return datum_of(catalog, crs), crs
    except InputError:
        if found := catalog._coded.get(code):
            return found, _form_of(found, code)
        for entry in catalog._references():
            if entry.epsg_datum == code:
                return entry, None
        raise


def _form_of(entry: CatalogEntry, code: int) -> str | None:
    """A CRS that stands for a code that is newer than pyproj's database."""
    if len(entry.epsg) != 3 or entry._ellipsoid != GRS80 or is_own(entry):
        return None
    return f"+proj={'geocent' if code == entry.epsg[0] else 'longlat'} +ellps=GRS80"


def geographic_code(entry: CatalogEntry, dimension: int) -> str | None:
    """EPSG's geographic CRS of a frame in 2D or 3D, if pyproj's database has it."""
    if len(entry.epsg) != 3:
        return None
    crs = f"EPSG:{entry.epsg[2 if dimension == 2 else 1]}"
    try:
        lookup(crs)
    except InputError:
        return None
    return crs


def datum_of(catalog: Catalog, crs: str) -> CatalogEntry | None:
    """A CRS's frame or system, which need not be in the catalog; None if it names none."""
    ellipsoid = coordinate_system(crs).ellipsoid
    horizontal = horizontal_crs(crs) or crs
    if found := catalog._coded.get(epsg_code(horizontal) or 0):
        return found
    base = lookup(horizontal).geodetic_crs
    title = base.datum.name.removesuffix(" ensemble")
    datum = datum_of_crs(horizontal)
    if datum is None or title.lower().startswith(("unknown", "not specified")):
        return None
    found = catalog._named.get(name_key(title)) or catalog._named.get(name_key(datum.name))
    if base.name == "unknown" and (listed := epsg_tables.datums().get(datum.name)):
        title = listed.title  # A PROJ string's +datum may have an older one, as "OSGB 1936".
    return found or Frame(name=datum.name, title=title, _ellipsoid=ellipsoid)


def is_listed(catalog: Catalog, name: str) -> bool:
    """Whether this is the proper name of one of the catalog's frames or systems."""
    return name in catalog._proper


def proper_name(catalog: Catalog, entry: CatalogEntry) -> str:
    """The one name under which links know a datum, whichever of its CRSs it was found by."""
    if is_listed(catalog, entry.name):
        return entry.name
    datum = epsg_tables.datums().get(entry.title)
    return entry.name if datum is None else name_of_datum(catalog, datum)


def name_of_datum(catalog: Catalog, datum: epsg_tables.ListedDatum) -> str:
    """The proper name of a datum of EPSG's."""
    if datum not in catalog._found:
        found = catalog._coded.get(datum.crs) or catalog._named.get(name_key(datum.title))
        catalog._found[datum] = datum.name if found is None else found.name
    return str(catalog._found[datum])


def namesake_of(catalog: Catalog, entry: CatalogEntry) -> Frame | None:
    """The frame whose CRSs bear a system's name, as those of NAD83(1986) are called NAD83."""
    if not isinstance(entry, System) or entry._namesake is None:
        return None
    found = catalog._named.get(name_key(entry._namesake))
    return found if isinstance(found, Frame) else None


def members_of(catalog: Catalog, system: CatalogEntry) -> tuple[Frame, ...]:
    """The frames that realise a system, the national ones last."""
    frames = (frame for frame in catalog.frames if frame.system == system.name)
    return tuple(sorted(frames, key=lambda frame: frame._country is not None))


def plate_models_of(catalog: Catalog) -> tuple[PlateModel, ...]:
    """The plate motion models, the default first."""
    return catalog._plate_models


def countries_of(catalog: Catalog) -> tuple[Country, ...]:
    """The countries that have an entry, by name."""
    return tuple(catalog._countries[name] for name in sorted(catalog._countries))


def links_of(catalog: Catalog) -> tuple[LinkEntry, ...]:
    """The links between frames that any route may take."""
    return tuple(catalog._links.values())


def lends_form(catalog: Catalog, datum: CatalogEntry, frame: CatalogEntry) -> bool:
    """Whether a CRS on ``datum`` may give its projection to coordinates in another ``frame``.

    That of an ensemble may. So may one that bears the name of the frame's system, and one on a
    national frame that equals it.
    """
    if not isinstance(frame, Frame) or isinstance(datum, System):
        return isinstance(frame, Frame)
    system = catalog._named.get(name_key(frame.system or ""))
    if system is not None and namesake_of(catalog, system) == datum:
        return True
    return equals_national(catalog, datum, frame)


def equals_national(catalog: Catalog, national: CatalogEntry, frame: CatalogEntry) -> bool:
    """Whether a national frame is tied to ``frame`` by a link that never changes anything."""
    entry = catalog._links.get(frozenset([national.name, frame.name]))
    if entry is None or not isinstance(national, Frame) or national._country is None:
        return False
    chain = entry.variants()[0]
    operation = chain[0].operation
    null = isinstance(operation, Helmert) and not any(operation.parameters.values())
    return null and len(chain) == 1 and chain[0].holds_at is None


def not_a_frame(catalog: Catalog, found: CatalogEntry | None, given: object = None) -> InputError:
    """The error for a system, or a CRS without a datum, where a frame is needed."""
    if found is None:
        return InputError(f"{str(given)[:80]} names no datum; give the frame by its name")
    return InputError(ensemble_refusal(found.name, [f.name for f in members_of(catalog, found)]))


def ensemble_refusal(system: str, frames: Sequence[str]) -> str:
    """Why an ensemble will not do, and which frames would."""
    return (
        f"{system} is an ensemble of frames, and here it matters which; name the realisation, as "
        f"one of {listing(frames, 4)}, and any grid with {option('source_crs')} or "
        f"{option('target_crs')}"
    )
