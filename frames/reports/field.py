"""The part of an adjustment's report on its instrument files: rounds and levelling lines."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from frames.geodesy.units import ARCSEC, MM
from frames.observations.field_book import BadPointing, FieldBook, LevelledSection, SetupSummary
from frames.reports.document import Column, Table
from frames.support.arrays import Floats


def field_sections(book: FieldBook) -> list[Table]:
    """The scatter at each setup, the bad pointings, and the levelled sections."""
    tables = []
    if book.setups:
        tables.append(_setups(book.setups))
    if book.bad_pointings:
        tables.append(_bad_pointings(book.bad_pointings))
    if book.sections:
        tables.append(_sections(book.sections))
    return tables


def _numbers(rows: Sequence[object], name: str, unit: float = 1.0) -> Floats:
    return np.array([getattr(row, name) for row in rows], dtype=float) / unit


def _setups(setups: Sequence[SetupSummary]) -> Table:
    found = [
        Column("collimation", _numbers(setups, "collimation", ARCSEC), 1, "arcsec"),
        Column("index", _numbers(setups, "index_error", ARCSEC), 1, "arcsec"),
        Column("direction", _numbers(setups, "direction_scatter", ARCSEC), 1, "arcsec"),
        Column("zenith", _numbers(setups, "zenith_scatter", ARCSEC), 1, "arcsec"),
        Column("slope", _numbers(setups, "slope_scatter", MM), 2, "mm"),
    ]
    columns = [
        Column("station", [setup.station for setup in setups]),
        *(Column(name, _numbers(setups, name), 0) for name in ("line", "targets", "pointings")),
        *(column for column in found if not np.isnan(column.values).all()),
    ]
    note = "Direction, zenith and slope are the scatter of one pointing about its mean."
    scatter = found[2].values
    return Table("Setups", columns, priority=scatter, note="" if np.isnan(scatter).all() else note)


def _bad_pointings(bad: Sequence[BadPointing]) -> Table:
    angular = np.array([pointing.kind in ("direction", "zenith") for pointing in bad])
    columns = [
        Column("line", _numbers(bad, "line"), 0),
        Column("kind", [pointing.kind for pointing in bad]),
        Column("from", [pointing.station for pointing in bad]),
        Column("to", [pointing.target for pointing in bad]),
        Column("deviation", _numbers(bad, "deviation") / np.where(angular, ARCSEC, MM), 1),
        Column("unit", np.where(angular, "arcsec", "mm")),
        Column("in the mean", ["yes" if pointing.used else "no" for pointing in bad]),
    ]
    return Table("Bad pointings", columns)


def _sections(sections: Sequence[LevelledSection]) -> Table:
    excess = _numbers(sections, "dh_instrument", MM) - _numbers(sections, "dh", MM)
    columns = [
        Column("line", _numbers(sections, "line"), 0),
        Column("from", [section.start for section in sections]),
        Column("to", [section.end for section in sections]),
        Column("setups", _numbers(sections, "setups"), 0),
        Column("length", _numbers(sections, "length"), 1, "m"),
        Column("dh", _numbers(sections, "dh"), 5, "m"),
        Column("running height", excess, 2, "mm"),
    ]
    note = "dh is from the staff readings; the level's running heights give this much more."
    return Table("Levelled sections", columns, priority=np.abs(excess), note=note)
