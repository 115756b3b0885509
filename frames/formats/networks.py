"""Reading a network in any format."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np

from frames.core.containers import PointsLike, is_readable
from frames.core.points import Points, origin_of, points_from, reference_of
from frames.formats.dispatch import warn_of_unused_options
from frames.formats.registry import TABLE, Format, format_of
from frames.formats.sources import as_path, refuse_repeats
from frames.formats.tables.cells.cells import TableInMemory
from frames.formats.tables.cells.unit_names import fold
from frames.formats.tables.headers.vocabulary import OBSERVATIONS, POINTS
from frames.formats.tables.observations.reader import read_observations
from frames.formats.tables.options import TableKeywords, checked_options
from frames.formats.tables.table import has_header, is_workbook
from frames.observations.kinds import ANGULAR, BY_COMPONENT
from frames.observations.network import Network, contents_of, observe_positions, revised
from frames.support.errors import InputError, choose, collected_warnings, listing, warn
from frames.support.files import PathLike
from frames.support.options import option, warn_of_no_effect
from frames.support.text import read_bytes, read_start, read_text

_USAGE = "give POINTS and OBSERVATIONS, NETWORK.gkf, NET.stn and NET.msr, or FIELD.gsi"
_OF_NETWORKS = re.compile("fix(ed)?|held|h[it]|(instrument|target|prism|rod|antenna)height")


@dataclass(frozen=True)
class _Input:
    """One argument, and the part that it plays."""

    # A whole network, a table of observations, an instrument's file, or points.
    role: Literal["network", "table", "field", "points"]
    given: PointsLike
    path: PathLike = ""
    format: Format = TABLE


def read_network(
    *paths: PointsLike, v_scale: str | None = None, **options: Unpack[TableKeywords]
) -> Network:
    """Read a network, telling each format from the content.

    Parameters
    ----------
    *paths : path, open file, DataFrame or Points
        A GNU Gama file; or DynAdjust's stations and measurements, in DNA or DynaML; or points, then
        tables of observations and Leica GSI files. The points may be anything that `frames.read`
        takes, or `Points`, and GSI files need none. Any further points, such as a SINEX solution,
        are observations of their positions. One workbook may hold points and observations.
    v_scale : {"once", "twice"}, optional
        How often the v-scale of a DynAdjust baseline counts where it also has a factor for north,
        east or up. The default is twice, as in DynAdjust 1.2.8, with a warning.
    **options
        Those of `frames.read` for tables, such as ``angles="gon"``.

    Returns
    -------
    Network
        For `frames.adjust` or `frames.design`.

    Raises
    ------
    InputError
        If a file is damaged or ambiguous, or the points or the observations are missing.

    Examples
    --------
    >>> import io
    >>> marks = Points(["A", "B"], [100.0, 101.0])
    >>> read_network(marks, io.StringIO("kind,from,to,value,sigma\\ndh,A,B,1.003,2mm"))
    <Network: 2 points, 1 observation>
    """
    if not paths:
        raise InputError(f"no file is named; {_USAGE}")
    if v_scale is not None:
        v_scale = choose(v_scale, ("once", "twice"), option("v_scale"))
    with collected_warnings() as warnings:
        inputs = [_classified(given, options) for given in paths]
        _check_options(inputs, options)
        _check_repeats(inputs)
        if v_scale is not None and all(one.format.key != "dynadjust" for one in inputs):
            warn_of_no_effect("v_scale", "no file is in DynAdjust's formats")
            v_scale = None
        network, further = _foundation(inputs, options, v_scale)
        for one in further:
            network = _with_observations(network, one, options)
        if any(one.role == "table" for one in inputs):
            _warn_of_idle_units(network, options)
    return revised(network, warnings=tuple(warnings))


def _classified(given: PointsLike, options: TableKeywords) -> _Input:
    if not is_readable(given) or hasattr(type(given), "crs"):
        return _Input("points", given)
    path, checked = as_path(given), checked_options(options)
    found = format_of(path, checked.encoding)
    if "encoding" in found.options and path is given and not read_start(path).strip():
        raise InputError(f"{path} is empty")
    if found.read_network is not None:
        return _Input("network", path, path, found)
    if found.key == "gsi":
        from frames.formats.gsi.reader import has_observations

        observed = has_observations(path, checked.encoding)
        return _Input("field" if observed else "points", path, path, found)
    if found is TABLE and has_header(path, OBSERVATIONS, checked):
        return _Input("table", path, path)
    return _Input("points", path, path, found)


def _check_repeats(inputs: Sequence[_Input]) -> None:
    """Observations count once. The first points are none, so their file may come again."""
    first = next((one for one in inputs if one.role == "points"), None)
    observed = [one for one in inputs if one is not first]
    files = [one.path for one in observed if one.path and not isinstance(one.path, TableInMemory)]
    # A workbook that stands for the points may be named again, for the observations.
    if first is None and len(inputs) == len(files) == 2 and is_workbook(files[0]):
        return
    refuse_repeats(files)
    contents: dict[object, _Input] = {}
    for one in observed if len(observed) > 1 else []:
        if (earlier := contents.setdefault(_content(one), one)) is not one:
            warn(
                f"{one.path or 'a set of points'} has the same content as an input before it"
                f"{f', {earlier.path}' if earlier.path else ''}; if it is a copy, its observations "
                "count twice and the sigmas are too small"
            )


def _content(one: _Input) -> object:
    """A value that is equal for copies of an input."""
    if isinstance(one.path, TableInMemory):
        return tuple(tuple(cells.raw()) for cells in one.path.cells)
    if not one.path or one.format.key == "zarr":
        return id(one.given)
    # Line ends, spaces and a byte-order mark make no other observations.
    return hashlib.sha256(read_bytes(one.path).translate(None, b"\r\n \xef\xbb\xbf")).digest()


def _check_options(inputs: Sequence[_Input], options: TableKeywords) -> None:
    first = inputs[0]
    if first.role not in ("network", "field"):
        keys = {key: options.get(key) for key in ("sheet", "trimmed")}
        warn_of_unused_options([one.path for one in inputs if one.path], keys)
        return
    for name, value in options.items():
        if value is None or any(_takes(one, name, options) for one in inputs):
            continue
        finding = f"{first.path} is {first.format.name}, which states its own layout"
        # Whoever gives these expects other coordinates than the file would give.
        in_other_unit = name == "length_unit" and checked_options(options).length_unit != "m"
        if name == "axes" or in_other_unit:
            raise InputError(f"{finding}; leave out {option(name)}")
        warn_of_no_effect(name, finding)


def _warn_of_idle_units(network: Network, options: TableKeywords) -> None:
    observations, form = contents_of(network).observations, network.points.form
    has_angles = observations.of(*ANGULAR).any() or not np.isnan(observations.zeniths).all()
    if options.get("angles") and not has_angles and form != "geographic":
        warn_of_no_effect("angles", "the network has no angles")
    if options.get("axes") and form != "cartesian" and not observations.of(*BY_COMPONENT).any():
        warn_of_no_effect("axes", "the points have no x and y")


def _takes(one: _Input, name: str, options: TableKeywords) -> bool:
    if one.format.key == "gsi" and name == "length_unit":
        from frames.formats.gsi.words import has_feet

        return has_feet(read_text(one.path, encoding=options.get("encoding")))
    return name in one.format.options


def _foundation(
    inputs: list[_Input], options: TableKeywords, v_scale: str | None
) -> tuple[Network, list[_Input]]:
    """The network that has the a priori points, and the inputs that add observations to it."""
    whole = [one for one in inputs if one.role == "network"]
    if whole:
        first = whole[0]
        if len(inputs) > 1 and any(one.format.key == "gama" for one in whole):
            raise InputError(f"a GNU Gama network is read alone; {_USAGE}")
        assert first.format.read_network is not None
        paths = [one.path for one in whole]
        more = {} if v_scale is None else {"v_scale": v_scale}
        network = first.format.read_network(*paths, encoding=options.get("encoding"), **more)
        return network, [one for one in inputs if one.role != "network"]
    listed = next((one for one in inputs if one.role == "points"), None)
    further = [one for one in inputs if one is not listed]
    if listed is not None:
        if not further:
            named = f"{listed.path}: " if listed.path else ""
            raise InputError(f"{named}a table of observations is missing; {_USAGE}")
        points = points_from(listed.given, **options)
        if idle := [title for title in points.columns if _OF_NETWORKS.fullmatch(fold(title))]:
            warn(
                f"the points' column {listing(idle)} is not applied; instrument and target heights "
                f"go with the observations, and {option('fix')} holds points"
            )
        return Network(points), further
    if len({str(one.path) for one in inputs}) == 1 and is_workbook(inputs[0].path):
        # Each reader picks its own sheet.
        return Network(points_from(inputs[0].given, **options)), inputs[:1]
    if all(one.role == "table" for one in inputs):
        raise InputError(f"{inputs[-1].path}: a table of points is missing; {_USAGE}")
    return Network(_no_points(inputs, options)), inputs


def _no_points(inputs: list[_Input], options: TableKeywords) -> Points:
    """What field files start from: heights for levelling, and otherwise east, north and height."""
    from frames.formats.gsi.reader import is_levelling

    encoding = options.get("encoding")
    if all(one.role == "field" and is_levelling(one.path, encoding) for one in inputs):
        return Points([], np.zeros((0, 1)))
    return Points([], np.zeros((0, 3)), form="grid")


def _with_observations(network: Network, one: _Input, options: TableKeywords) -> Network:
    checked = checked_options(options)
    if one.role == "field":
        from frames.formats.gsi.reader import read_gsi

        more = read_gsi(one.path, network.points, checked.encoding, checked.length_unit)
    elif one.role == "table" or (
        one.path and one.format is TABLE and not has_header(one.path, POINTS, checked)
    ):
        more = read_observations(one.path, network.points, **options)
    else:
        positions, listed = points_from(one.given, **options), origin_of(network.points)
        observable = positions.covariance is not None and reference_of(positions).system is not None
        if not observable and listed is not None and one.path:
            refuse_repeats([listed.path, one.path])
        return observe_positions(network, positions)
    old, new = contents_of(network), contents_of(more)
    book = old.field_book or new.field_book
    if old.field_book and new.field_book:
        book = old.field_book.joined(new.field_book)
    return revised(
        network,
        points=new.points,
        observations=old.observations.joined(new.observations),
        defaults=replace(
            old.defaults,
            angles=new.defaults.angles,
            plain_bearings=old.defaults.plain_bearings or new.defaults.plain_bearings,
        ),
        field_book=book,
        unread=old.unread + new.unread,
    )
