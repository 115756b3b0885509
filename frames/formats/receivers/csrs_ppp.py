"""The ``.pos`` and ``.sum`` files of CSRS-PPP, Natural Resources Canada's positioning service.

The columns of ``.pos`` are described in the service's ``POS_Description_en.txt``.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from frames.core.points import Points
from frames.formats.receivers.rows import SolutionRows, fields_of
from frames.geodesy.epochs import decimal_year
from frames.support.errors import InputError, listing
from frames.support.files import PathLike
from frames.support.text import read_text

# 95 % of a normal distribution lies within this many sigmas.
_SIGMAS_95 = 1.96
_LATITUDE, _LONGITUDE = ("LATDD", "LATMN", "LATSS"), ("LONDD", "LONMN", "LONSS")
_OF_POSITIONING = ("SDLON(95%)", "SDLAT(95%)", "SDHGT(95%)")
# With the uncertainty of the change of epoch, where the service made one.
_TOTAL = ("SIGLON_TOT(95%)", "SIGLAT_TOT(95%)", "SIGHGT_TOT(95%)")
_MOVED = re.compile(r"^NOTE\b.*transformed to epoch[\s,;]*([\d.]*)", re.MULTILINE | re.IGNORECASE)
_FRAMES = {"NAD83": "NAD83(CSRS)", "ITRF08": "ITRF2008", "ITRF14": "ITRF2014", "ITRF20": "ITRF2020"}


def read_positions(path: PathLike, *, encoding: str | None = None) -> Points:
    """One point a row, under the station's name, at the epoch that the positions refer to."""
    text = read_text(path, encoding=encoding)
    rows = _rows(str(path), text)
    frames = set(rows.texts("FRAME"))
    if len(frames) > 1:
        raise InputError(f"{path} has the frames {listing(sorted(frames))}; split it")
    frame = frames.pop()
    sigmas = _TOTAL if _TOTAL[0] in rows.titles else _OF_POSITIONING
    horizontal = [rows.degrees(360, *_LONGITUDE), rows.degrees(90, *_LATITUDE)]
    points = Points(
        rows.texts("STN"),
        np.column_stack([*horizontal, rows.numbers("HGT(m)")]),
        sigmas=rows.sigmas(*sigmas) / _SIGMAS_95,
        epochs=_common_epoch(rows.path, text) or rows.epochs("YEAR-MM-DD", _clock(rows)),
        form="geographic",
        frame=_FRAMES.get(frame, frame),
        height_kind="ellipsoidal",
    )
    return rows.finished(points, ["STN", "FRAME", *_LATITUDE, *_LONGITUDE, "HGT(m)", *sigmas])


def read_summary(path: PathLike, *, encoding: str | None = None) -> Points:
    """The one position of a static solution, with its correlations.

    Those belong to the positioning. What a change of epoch adds is taken as uncorrelated.
    """
    lines = [line.split() for line in read_text(path, encoding=encoding).split("\n")]
    header = [word for fields in lines if fields[:2] == ["POS", "CRD"] for word in fields]
    sigmas = ["SIG_PPP(95%)", "SIG_TOT(95%)"] if "SIG_TOT(95%)" in header else ["SIGMA(95%)"]

    def row(key: str, values: Sequence[str], correlations: Sequence[str]) -> SolutionRows:
        found = [at for at, fields in enumerate(lines) if fields[:2] == ["POS", key]]
        if len(found) != 1:
            raise InputError(f"{path}: expected one line POS {key}, as a static solution has")
        a_priori = [f"a priori {value}" for value in values]
        titles = ["POS", "CRD", "SYST", "EPOCH", *a_priori, *values, "DIFF", *sigmas, *correlations]
        return SolutionRows(str(path), titles, [found[0] + 1], [lines[found[0]]])

    north, east = row("LAT", _LATITUDE, ["n"]), row("LON", _LONGITUDE, ["n", "e"])
    up = row("HGT", ["HGT"], ["n", "e", "u"])
    both = np.vstack([each.sigmas(sigmas[0], sigmas[-1]) for each in (east, north, up)])
    own, total = both.T / _SIGMAS_95
    correlations = np.eye(3)
    correlations[np.tril_indices(3, -1)] = [*east.numbers("n")[0], *up.numbers("e", "n")[0]]
    block = (correlations + np.tril(correlations, -1).T) * np.outer(own, own)
    np.fill_diagonal(block, total**2)
    frame = north.texts("SYST")[0]
    points = Points(
        next(
            ([" ".join(fields[1:])] for fields in lines if fields[:1] == ["MKR"] and fields[1:]),
            None,
        ),
        np.column_stack(
            [east.degrees(360, *_LONGITUDE), north.degrees(90, *_LATITUDE), up.numbers("HGT")]
        ),
        covariance=up.definite(block[None]),
        epochs=north.parsed(decimal_year, "EPOCH"),
        form="geographic",
        frame=_FRAMES.get(frame, frame),
        height_kind="ellipsoidal",
    )
    return north.finished(points, north.titles)


def _rows(path: str, text: str) -> SolutionRows:
    titles: list[str] = []
    lines, rows = [], []
    for number, line in enumerate(text.split("\n"), 1):
        fields = fields_of(line)
        if fields[:2] == ["DIR", "FRAME"]:
            if titles and fields != titles:
                raise InputError(f"{path}, line {number}: the columns change; split the file")
            titles = fields
        elif titles and fields and fields[0] not in ("HDR", "NOTE:"):
            lines.append(number)
            rows.append(fields)
    return SolutionRows(path, titles, lines, rows)


def _clock(rows: SolutionRows) -> str:
    return next((title for title in rows.titles if title.startswith("HR:MN")), "HR:MN:SS.SS")


def _common_epoch(path: str, text: str) -> float | None:
    """The epoch that the service took every position to, if it did."""
    epochs = set(_MOVED.findall(text))
    if len(epochs) > 1 or (epochs and "at the epoch of data" in text):
        raise InputError(f"{path} joins solutions that refer to different epochs; split it")
    try:
        return decimal_year(epochs.pop()) if epochs else None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
