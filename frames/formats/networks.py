"""Reading a network in any format."""

from __future__ import annotations

from typing import Any

from frames.formats.dynadjust import stations as dynadjust
from frames.formats.gama import reader as gama
from frames.formats.tables.options import checked_options
from frames.observations.network import Network
from frames.support.errors import InputError
from frames.support.files import PathLike
from frames.support.text import read_head

_USAGE = "give NETWORK.gkf, or POINTS and OBSERVATIONS, or NET.stn and NET.msr"


def read_network(*paths: PathLike, **options: Any) -> Network:
    """Read a network, telling the format from the content.

    Parameters
    ----------
    *paths
        A GNU Gama file; or points, then one or more tables of observations; or a DynAdjust
        station file and one or more measurement files. The points may be in any format that
        `frames.read` takes. One workbook may hold both tables.
    **options
        Those of `frames.read` for tables, such as ``angles="gon"``.
    """
    if not paths:
        raise InputError(f"no file is named; {_USAGE}")
    encoding = checked_options(options).encoding
    heads = [read_head(path, encoding=encoding) for path in paths]
    for path, head in zip(paths, heads, strict=True):
        if not head:
            raise InputError(f"{path} is empty")
    if any(map(gama.recognise, heads)):
        if len(paths) > 1:
            raise InputError(f"an XML network is read alone; {_USAGE}")
        _refuse_table_options(paths[0], options, "a GNU Gama file")
        return gama.read_gama(paths[0], encoding=encoding)
    roles = [dynadjust.recognise(path, head) for path, head in zip(paths, heads, strict=True)]
    if any(roles):
        _refuse_table_options(paths[0], options, "a DynAdjust file")
        stations = [path for path, role in zip(paths, roles, strict=True) if role == "STN"]
        measurements = [path for path, role in zip(paths, roles, strict=True) if role == "MSR"]
        if len(stations) != 1 or len(measurements) != len(paths) - 1 or not measurements:
            raise InputError("DynAdjust's files come as a pair; give NET.stn and NET.msr")
        return dynadjust.read_dynadjust(stations[0], *measurements, encoding=encoding)
    return _read_tables(paths, options)


def _refuse_table_options(path: PathLike, options: dict[str, Any], what: str) -> None:
    """Refuse options that would change the meaning of a file that states its own."""
    for name in ("axes", "columns", "length_unit"):
        if options.get(name) is not None:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{path} is {what}, which states its own layout; leave out {flag}")


def _read_tables(paths: tuple[PathLike, ...], options: dict[str, Any]) -> Network:
    from frames.formats.dispatch import read
    from frames.formats.tables.observation_table import is_observation_table, read_observations
    from frames.formats.tables.table import is_workbook

    if len(set(map(str, paths))) == 1 and is_workbook(paths[0]):
        # Each reader picks its own sheet.
        return read_observations(paths[0], read(paths[0], **options), **options)
    observed = [is_observation_table(path, **options) for path in paths]
    if len(paths) == 1 or all(observed):
        lacking = "points" if observed[0] else "observations"
        raise InputError(f"{paths[-1]}: a table of {lacking} is missing; {_USAGE}")
    first = observed.index(False)
    network = Network(read(paths[first], **options))
    for number, path in enumerate(paths):
        if number != first:
            more = read_observations(path, network.points, **options)
            network = more._evolve(_observations=network._observations.joined(more._observations))
    return network
