"""Telling the station files apart by their content, and reading one with its companions."""

from __future__ import annotations

import re
from typing import Any

from frames.core.points import Points, locate
from frames.geodesy.epochs import Epoch, decimal_year
from frames.stations.discontinuities import Discontinuities
from frames.stations.postseismic import PostSeismic
from frames.stations.segments import valid_solutions
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.options import option
from frames.support.text import read_head, read_text

_SIGNATURES = {
    "sinex": r"\A\s*(?:\*.*\n\s*)*+(?:%=SNX|\+(?:FILE|INPUT|SITE|SOLUTION)/)",
    "ssc": r"(?i)^ *DOMES NB\b.*X/VX",
    "bernese": r"(?i)^ *(?:NUM|Nr\.) +STATION NAME +(?:V?X \(M|\w+ *\[.*\bsig_)",
    "post-seismic": r"^ ?\S{1,4} +(?:\S{1,2} +)?\d{5}[MS]\d{3} +\d\d:\d{3}:\d{5} +E +\d",
}
_WITH_PREAMBLE = re.compile(r"\.(crd|vel|ssc)(\.(txt|gz|Z))*$", re.IGNORECASE)


def recognise(head: str, path: PathLike | None = None) -> bool:
    """Whether a file that starts with this text is a station file."""
    return _kind(head, path) is not None


def read_stations(
    path: PathLike,
    *,
    encoding: str | None = None,
    velocities: PathLike | None = None,
    discontinuities: PathLike | Discontinuities | None = None,
    post_seismic: PathLike | PostSeismic | None = None,
    epoch: Epoch | None = None,
    trimmed: bool = False,
    **unknown: Any,
) -> Any:
    """The stations of a SINEX file, an SSC table or a CRD file, as `Points`.

    ``velocities`` is a Bernese VEL file, ``discontinuities`` says when each numbered solution is
    valid, and ``post_seismic`` is the model that belongs to the catalog. With an ``epoch`` each
    station is given there. A list of discontinuities or a model, read alone, gives itself.
    ``trimmed`` accepts a SINEX file that has lost whole blocks or rows.
    """
    if unknown:
        raise InputError(f"{path} is a station file, which has no option {', '.join(unknown)}")
    content = _content(path, encoding, trimmed)
    if all(option is None for option in (velocities, discontinuities, post_seismic, epoch)):
        return content
    points: Points = content.points
    if velocities is not None:
        from frames.formats.station_files.bernese import with_velocities

        points = with_velocities(points, str(velocities), _spaced(read_text(velocities)))
    return with_companions(points, discontinuities, post_seismic, epoch)


def with_companions(
    points: Points,
    discontinuities: PathLike | Discontinuities | None = None,
    post_seismic: PathLike | PostSeismic | None = None,
    epoch: Epoch | None = None,
) -> Points:
    """A catalog with the files that describe its motion, and at ``epoch`` if one is given."""
    from frames.stations.motion import to_epoch

    if discontinuities is not None:
        points = read_discontinuities(discontinuities).bound(points)
    if post_seismic is not None:
        if points.velocities is None or not points.geocentric:
            raise InputError(
                f"{locate(points)}a post-seismic model belongs to a geocentric catalog with "
                "velocities; measured positions already hold the deformation"
            )
        points = read_post_seismic(post_seismic).attached(points)
    if epoch is None:
        return points
    year = decimal_year(epoch)
    return to_epoch(
        points if points.velocities is not None else valid_solutions(points, year), year
    )


def read_discontinuities(source: PathLike | Discontinuities) -> Discontinuities:
    """The SOLUTION/DISCONTINUITY block of a file."""
    from frames.formats.sinex.blocks import SinexFile
    from frames.formats.station_files.discontinuities import DISCONTINUITY, read_block

    if isinstance(source, Discontinuities):
        return source
    if (
        _kind(read_head(source)) != "sinex"
        or DISCONTINUITY not in (file := SinexFile(source)).blocks
    ):
        raise InputError(
            f"{source} is not a list of discontinuities: {option('discontinuities')} takes a SINEX "
            f"file with a block {DISCONTINUITY}, such as the IGS's soln.snx"
        )
    return read_block(file)


def read_post_seismic(source: PathLike | PostSeismic) -> PostSeismic:
    """A post-seismic model in either form."""
    if isinstance(source, PostSeismic):
        return source
    model = _content(source, None) if recognise(read_head(source)) else None
    if not isinstance(model, PostSeismic):
        raise InputError(f"{source} is not a post-seismic model; give the ITRF's .dat or .snx file")
    return model


def _spaced(text: str) -> str:
    """Text with plain spaces, as it was before an editor or a web page changed them."""
    return text.replace("\xa0", " ").expandtabs()


def _kind(head: str, path: PathLike | None = None) -> str | None:
    head = _spaced(head.lstrip("\ufeff"))
    found = (kind for kind, mark in _SIGNATURES.items() if re.search(mark, head, re.MULTILINE))
    kind = next(found, None)
    if kind is None and path is not None and _WITH_PREAMBLE.search(str(path)):
        return _kind(read_text(path))  # The heading may lie beyond the head.
    return kind


def _content(
    path: PathLike, encoding: str | None, trimmed: bool = False
) -> Points | Discontinuities | PostSeismic:
    from frames.formats.station_files import bernese, postseismic, ssc

    kind = _kind(read_head(path, encoding=encoding), path)
    if kind == "sinex":
        return _sinex(path, encoding, trimmed)
    text = _spaced(read_text(path, encoding=encoding))
    if kind == "ssc":
        return ssc.read_ssc(str(path), text)
    if kind == "post-seismic":
        return postseismic.read_table(str(path), text)
    if bernese.holds_velocities(text):
        raise InputError(
            f"{path} holds velocities only; give the CRD file, and this as {option('velocities')}"
        )
    return bernese.read_bernese(str(path), text)


def _sinex(
    path: PathLike, encoding: str | None, trimmed: bool
) -> Points | Discontinuities | PostSeismic:
    from frames.formats.sinex import reader as sinex
    from frames.formats.sinex import system as sinex_system
    from frames.formats.sinex.blocks import SinexFile
    from frames.formats.station_files import discontinuities, postseismic

    file = SinexFile(path, encoding, trimmed)
    solved = {sinex_system.ESTIMATE, sinex_system.NORMAL_VECTOR} & set(file.blocks)
    if not solved and discontinuities.DISCONTINUITY in file.blocks:
        return discontinuities.read_block(file)
    if postseismic.holds_model(file):
        return postseismic.read_sinex_model(file)
    return sinex.read_sinex(file)
