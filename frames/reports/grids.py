"""The report of which grids are at hand, or have been fetched."""

from __future__ import annotations

from typing import Any

from frames.catalog.fetching import GridListing
from frames.catalog.grids import published, size_text
from frames.conversion.grids.condition import DAMAGED, OTHER_ISSUE, condition_of
from frames.reports.document import Column, Document, Facts, Table
from frames.support.errors import counted
from frames.support.errors import listing as listed


def describe(listing: GridListing) -> Document:
    """The folders, then each file with its size, its licence and its place."""
    rows = as_json(listing)["files"]
    folders = [(str(number), str(folder)) for number, folder in enumerate(listing.folders, 1)]
    sections: list[Facts | Table] = [Facts("Folders", folders)]
    if rows:
        columns = [
            Column("file", [row["name"] for row in rows]),
            Column("size", [size_text(row["bytes"]) if row["bytes"] else "" for row in rows]),
            Column("licence", [row["licence"] or "" for row in rows]),
            Column("condition", [row["condition"] or "" for row in rows]),
            Column("where", [row["path"] or "missing" for row in rows]),
        ]
        sections.append(Table("Files", columns))
    present = counted(sum(row["path"] is not None for row in rows), "file")
    verdict = f"{present} in place and verified." if listing.fetched else f"{present} at hand."
    for condition in (DAMAGED, OTHER_ISSUE):
        if names := [row["name"] for row in rows if row["condition"] == condition]:
            verdict += f" {condition.capitalize()}: {listed(names)}; fetch again to replace."
    return Document("Grids", verdict, None, sections)


def as_json(listing: GridListing) -> dict[str, Any]:
    """The folders and the files. Size and licence are those of the published file."""
    files = []
    for name, path in listing.files:
        known = published().get(name)
        files.append(
            {
                "name": name,
                "path": None if path is None else str(path),
                "bytes": None if known is None else known.size,
                "licence": None if known is None else known.licence,
                "condition": None if path is None else condition_of(path, thorough=True),
            }
        )
    return {"folders": [str(folder) for folder in listing.folders], "files": files}
