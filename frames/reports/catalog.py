"""The report of a catalog, of one system, or of one frame with its links and stations."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from frames.catalog.entries import CatalogEntry, Country, Frame, Listing, Operation, source_text
from frames.catalog.methods import has_sigmas, kind_of, needs_epoch
from frames.helmert.transformation import Helmert
from frames.reports import common
from frames.reports.catalog_route import step_json
from frames.reports.document import Column, Document, Facts, Table
from frames.support.errors import counted

_NO_SYSTEM = "Other"


def describe(listing: Listing) -> Document:
    """Frames by system; or, of one frame, everything."""
    if listing.steps is not None:
        return _one_frame(listing.frames[0], listing.steps)
    titles = {system.name: f"{system.name}: {system.title}" for system in listing.systems}
    sections: list[Facts | Table] = []
    for system in dict.fromkeys(frame.system for frame in listing.frames):
        frames = [frame for frame in listing.frames if frame.system == system]
        columns = [
            Column("frame", [frame.name for frame in frames]),
            Column("EPSG", [_joined(frame.epsg) for frame in frames]),
            Column("also", [_joined(frame.aliases) for frame in frames]),
        ]
        sections.append(Table(titles.get(system or "", _NO_SYSTEM).rstrip(": "), columns))
    if listing.countries:
        sections.append(_countries(listing.countries))
    if listing.plate_models:
        models = [(model.name, _joined(model.plates)) for model in listing.plate_models]
        sections.append(Facts("Plate motion models", models))
    verdict = (
        f"{counted(len(listing.frames), 'frame')}. Name one for its links, or two for a route."
    )
    return Document("Catalog", verdict, None, sections)


def as_json(listing: Listing) -> dict[str, Any]:
    """Systems, frames and plate models; of one frame, its links and stations too."""
    content: dict[str, Any] = {
        "systems": [_named(system) for system in listing.systems],
        "frames": [_named(frame) | {"system": frame.system} for frame in listing.frames],
        "plate_models": [vars(model) for model in listing.plate_models],
        "countries": [
            {key: getattr(country, key) for key in ("name", "frame", "epoch", "citation", "remark")}
            for country in listing.countries
        ],
    }
    if listing.steps is not None:
        content["links"] = [step_json(step) for step in listing.steps]
        if (stations := listing.frames[0].stations) is not None:
            content["points"] = common.point_rows(stations)
    return content


def _countries(countries: tuple[Country, ...]) -> Table:
    columns = [
        Column("country", [country.name for country in countries]),
        Column("frame", [country.frame or "" for country in countries]),
        Column("epoch", [str(country.epoch or "") for country in countries]),
        Column("source", [country.citation for country in countries]),
    ]
    return Table("Official routes", columns)


def _named(entry: CatalogEntry) -> dict[str, Any]:
    keys = ("name", "title", "aliases", "epsg", "epsg_datum", "citation")
    return {key: getattr(entry, key) for key in keys}


def _joined(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))


def _one_frame(frame: Frame, steps: tuple[Operation, ...]) -> Document:
    items = [
        ("Title", frame.title),
        ("System", frame.system or ""),
        ("Other names", _joined(frame.aliases)),
        ("EPSG CRSs", _joined(frame.epsg)),
        ("EPSG datum", str(frame.epsg_datum or "")),
        ("Source", frame.citation),
    ]
    links = [step.link for step in steps]
    operations = [link.operation for link in links]
    columns = [
        Column("to", [step.target for step in steps]),
        Column(
            "by", ["Helmert" if isinstance(each, Helmert) else kind_of(each) for each in operations]
        ),
        Column("rates", ["yes" if needs_epoch(each) else "no" for each in operations]),
        Column("sigmas", ["yes" if has_sigmas(each) else "no" for each in operations]),
        Column("source", [source_text(link) for link in links]),
    ]
    sections: list[Facts | Table] = [
        Facts("Frame", [("Name", frame.name), *(item for item in items if item[1])]),
        Table("Direct links", columns),
    ]
    verdict, figures = f"{frame.name} has {counted(len(steps), 'direct link')}", []
    if (stations := frame.stations) is not None:
        verdict += f" and {counted(len(stations), 'station')}"
        sections.append(common.points_table(stations, "Stations"))
        figures.append(common.points_figure(stations, "Stations"))
    return Document("Frame", f"{verdict}.", None, sections, figures)
