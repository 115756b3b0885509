"""The known systems and frames, by any of their names."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from frames.catalog import epsg
from frames.catalog.entries import CatalogEntry, Frame, Link, PlateModel, System, name_key
from frames.catalog.storage import (
    Contents,
    LinkEntry,
    located,
    read_catalog,
    settled,
    shipped,
)
from frames.core.points import as_points, evolve
from frames.geodesy.crs import coordinate_system, crs_text, lookup
from frames.helmert.transformation import Helmert
from frames.support.errors import InputError, listing, suggestion
from frames.support.files import PathLike


class Catalog:
    """The frames that come with the library, and those of the given TOML files. Immutable.

    A frame answers to its name, its aliases and its EPSG codes, in any letter case. A link of your
    own takes the place of an earlier one between the same two frames.

    Examples
    --------
    >>> Catalog().frame("epsg:7930").name
    'ETRF2000'
    """

    def __init__(self, *paths: PathLike) -> None:
        self._named: dict[str, CatalogEntry] = {}
        self._coded: dict[int, CatalogEntry] = {}
        self._links: dict[frozenset[str], LinkEntry] = {}
        self._plate_models: tuple[PlateModel, ...] = ()
        self._found: dict[Any, Any] = {}
        self._add([*shipped(), *map(read_catalog, paths)])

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
        """The frame of a name or an EPSG code. A system, such as ETRS89, is refused."""
        found = self._resolve(name)[0]
        if not isinstance(found, Frame):
            raise self._not_a_frame(found, name)
        return found

    def with_frame(self, name: str, *, system: str | None = None, stations: Any = None) -> Catalog:
        """This catalog and one more frame, which may hold stations: points, or a result's."""
        points = None if stations is None else evolve(as_points(stations), frame=name)
        frame = Frame(name=name, system=system, _own=True, _stations=points)
        return self._with(Contents(references=[frame]))

    def with_link(
        self, source: str, target: str, helmert: Helmert, *, crs: Any = None, citation: str = ""
    ) -> Catalog:
        """This catalog and one more link. ``crs`` is the target's grid, if it ends on one."""
        if not isinstance(helmert, Helmert):
            raise InputError("a link needs a Helmert, such as the transformation of a fit")
        link = Link(source, target, helmert, citation, crs=None if crs is None else crs_text(crs))
        return self._with(Contents(links=[settled(link)]))

    def _references(self) -> Iterable[CatalogEntry]:
        return dict.fromkeys(self._named.values())

    def _with(self, contents: Contents) -> Catalog:
        clone = copy.copy(self)
        clone._named, clone._coded = dict(self._named), dict(self._coded)
        clone._links, clone._found = dict(self._links), {}
        clone._add([contents])
        return clone

    def _add(self, files: Sequence[Contents]) -> None:
        for kind in (System, Frame):
            for contents in files:
                with located(contents.where):
                    for entry in contents.references:
                        if isinstance(entry, kind):
                            self._register(entry)
        for contents in files:
            with located(contents.where):
                self._connect(contents.links)
                models = [
                    replace(model, frame=self.frame(model.frame).name)
                    for model in contents.plate_models
                ]
                self._plate_models += tuple(models)

    def _register(self, entry: CatalogEntry) -> None:
        if isinstance(entry, Frame) and entry.system is not None:
            system = self._named.get(name_key(entry.system))
            if not isinstance(system, System):
                known = listing(each.name for each in self.systems)
                raise InputError(f"{entry.name}: no system {entry.system!r}; there are {known}")
            entry = replace(entry, system=system.name)
        for name in (entry.name, *entry.aliases):
            if not name_key(name):
                raise InputError(f"{name!r} cannot be a name; it needs a letter or a digit")
            if self._named.setdefault(name_key(name), entry) is not entry:
                raise InputError(f"the name {name!r} is taken; choose another")
        for code in entry.epsg:
            if self._coded.setdefault(code, entry) is not entry:
                raise InputError(f"EPSG:{code} is already {self._coded[code].name}")
        if entry.title:
            self._named.setdefault(name_key(entry.title), entry)

    def _connect(self, links: Iterable[LinkEntry]) -> None:
        seen = set()
        for entry in links:
            source, target = self.frame(entry.source), self.frame(entry.target)
            ends = frozenset([source.name, target.name])
            if len(ends) == 1 or ends in seen:
                raise InputError(
                    f"{source.name} to {target.name}: a link joins two different frames, once"
                )
            seen.add(ends)
            self._links[ends] = replace(entry, source=source.name, target=target.name)

    def _resolve(self, name: Any) -> tuple[CatalogEntry | None, str | None]:
        """What a name, a code or a CRS says of the frame, and the CRS if it is one."""
        text = str(name).strip()
        if isinstance(name, CatalogEntry):
            text = name.name
        if (code := epsg.code_of(text)) is not None:
            return self._by_code(code)
        if name_key(text) in self._named:
            return self._named[name_key(text)], None
        if any(mark in text for mark in "+[{:"):
            return self._datum_of(text), text
        try:
            system = lookup(text)
        except InputError:
            system = None
        # PROJ takes any name that is somewhat alike.
        if system is None or name_key(system.name) != name_key(text):
            names = [each for entry in self._references() for each in (entry.name, *entry.aliases)]
            raise InputError(
                f"no frame {text[:80]!r}{suggestion(text[:80], names)}; frames catalog lists them, "
                "and a [[frame]] in a file for --catalog adds your own"
            )
        crs = system.to_string()
        return self._datum_of(crs), crs if system.is_projected or system.is_compound else None

    def _by_code(self, code: int) -> tuple[CatalogEntry | None, str | None]:
        crs = f"EPSG:{code}"
        try:
            return self._datum_of(crs), crs
        except InputError:
            by_datum = {entry.epsg_datum: entry for entry in self._references()}
            if found := self._coded.get(code) or by_datum.get(code):
                return found, None
            raise

    def _datum_of(self, crs: str) -> CatalogEntry | None:
        """A CRS's frame or system, which need not be in the catalog; None if it names none."""
        ellipsoid = coordinate_system(crs).ellipsoid
        if found := self._coded.get(epsg.code_of(crs) or 0):
            return found
        base = lookup(crs).geodetic_crs
        title = base.datum.name.removesuffix(" ensemble")
        if title.lower().startswith(("unknown", "not specified")):
            return None
        if found := self._named.get(name_key(title)):
            return found
        name = title if name_key(base.name) in {"unknown", *self._named} else base.name
        if (twin := self._named.get(name_key(base.name))) and isinstance(twin, Frame):
            return twin
        return Frame(name=name, title=title, _ellipsoid=ellipsoid)

    def _members(self, system: CatalogEntry) -> tuple[Frame, ...]:
        return tuple(frame for frame in self.frames if frame.system == system.name)

    def _not_a_frame(self, found: CatalogEntry | None, given: Any = None) -> InputError:
        if found is None:
            return InputError(f"{str(given)[:80]} names no datum; give the frame by its name")
        members = listing((frame.name for frame in self._members(found)), 4)
        return InputError(
            f"{found.name} is an ensemble of frames, and here it matters which; name the "
            f"realisation, as one of {members}, and any grid with --from-crs or --to-crs"
        )


@cache
def _default() -> Catalog:
    return Catalog()


def as_catalog(catalog: Any) -> Catalog:
    """A catalog as it is, the shipped one for None, or that with one file or several."""
    if catalog is None:
        return _default()
    if isinstance(catalog, Catalog):
        return catalog
    return Catalog(catalog) if isinstance(catalog, str | os.PathLike) else Catalog(*catalog)


def resolve(catalog: Catalog, name: object) -> tuple[CatalogEntry | None, str | None]:
    """What a name, a code or a CRS says of the frame, and the CRS if it is one."""
    return catalog._resolve(name)


def datum_of(catalog: Catalog, crs: str) -> CatalogEntry | None:
    """A CRS's frame or system, which need not be in the catalog; None if it names none."""
    return catalog._datum_of(crs)


def not_a_frame(catalog: Catalog, found: CatalogEntry | None, given: object = None) -> InputError:
    """The error for a system, or a CRS without a datum, where a frame is needed."""
    return catalog._not_a_frame(found, given)


def lends_form(catalog: Catalog, datum: CatalogEntry, frame: CatalogEntry) -> bool:
    """Whether a CRS on ``datum`` may give its projection to coordinates in another ``frame``."""
    return isinstance(datum, System) and isinstance(frame, Frame)
