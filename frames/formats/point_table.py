"""Tables of points."""

from __future__ import annotations

import csv
from typing import Any

import numpy as np

from frames.core.columns import column_names, covariance_blocks, point_columns
from frames.core.errors import InputError
from frames.core.files import PathLike, whole_file
from frames.core.points import FORMS, Origin, Points
from frames.core.text import read_text


def read_point_table(path: PathLike, *, axes: str | None = None, **options: Any) -> Points:
    """The points of a table."""
    header, *rows = csv.reader(read_text(path).strip().split("\n"))
    cells = dict(zip(header, zip(*rows, strict=True), strict=True))
    form = next((form for form, keys in FORMS.items() if keys[0] in cells), None)
    if form is None:
        raise InputError(f"{path}: no coordinate columns")
    names = column_names(form, sum(key in cells for key in FORMS[form]))

    def take(keys: Any) -> Any:
        if keys[0] not in cells:
            return None
        return np.array([[float(cell or "nan") for cell in cells.pop(key)] for key in keys]).T

    coordinates, sigmas, blocks = take(names.coordinates), take(names.sigmas), None
    if sigmas is not None:
        if (more := take(names.velocity_sigmas)) is not None:
            sigmas = np.hstack([sigmas, more])
        pairs = {at: take([key])[:, 0] for key, at in names.correlations.items() if key in cells}
        blocks = covariance_blocks(sigmas, pairs)
    points = Points(
        cells.pop("name"),
        np.ma.masked_invalid(coordinates),
        covariance=blocks,
        velocities=take(names.velocities),
        epochs=cells.pop("epoch", None),
        frame=cells.pop("frame", [None])[0],
        crs=cells.pop("crs", [None])[0],
        axes=cells.pop("axes", [axes])[0],
        form=form,
        columns=cells,
    )
    return points._evolve(_origin=Origin(str(path), np.arange(len(rows)) + 2))


def write_point_table(points: Points, path: PathLike) -> None:
    """Write points as CSV."""
    columns = point_columns(points)
    for key in ("frame", "crs", "axes"):
        if getattr(points, key):
            columns[key] = [getattr(points, key)] * len(points)
    with whole_file(path) as scratch, open(scratch, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for row in zip(*columns.values(), strict=True):
            writer.writerow(["" if cell != cell else cell for cell in row])
