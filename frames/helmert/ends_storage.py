"""A transformation's ends in a saved file: the tables ``[source]`` and ``[target]``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast, get_args

from frames.core.points import FORMS, HEIGHT_KINDS, span_of
from frames.geodesy.epochs import decimal_years
from frames.geodesy.reference import Reference
from frames.helmert.ends import GEOCENTRIC, Endpoint, Ends, Heights
from frames.support import strict_toml
from frames.support.errors import InputError, choose

ENDS_KEYS: dict[str, strict_toml.ValueType] = {
    "source": dict,
    "target": dict,
    "as_written": bool,
    "heights": str,
}
_END_KEYS: dict[str, strict_toml.ValueType] = {
    **dict.fromkeys(("form", "frame", "crs", "height_kind", "acts_on"), str),
    "epochs": list,
}


def ends_to_dict(ends: Ends) -> dict[str, Any]:
    """Plain values that `ends_from_dict` reads."""
    content: dict[str, Any] = {}
    if ends.as_written:
        content["as_written"] = True
    if ends.heights != "transformed":
        content["heights"] = ends.heights
    return content | {"source": end_to_dict(ends.source), "target": end_to_dict(ends.target)}


def has_epochs(ends: Ends) -> bool:
    """Whether a file of them needs a version that has the key ``epochs``."""
    return bool(ends.source.reference.epochs or ends.target.reference.epochs)


def end_to_dict(end: Endpoint) -> dict[str, Any]:
    """What is known of one end."""
    reference = end.reference
    table = {
        "form": GEOCENTRIC if reference.geocentric else reference.form,
        "frame": reference.frame,
        "crs": reference.crs,
        "height_kind": reference.height_kind,
        "epochs": reference.epochs and list(reference.epochs),
        "acts_on": end.acts_on if end.converts else None,
    }
    return {key: value for key, value in table.items() if value is not None}


def ends_from_dict(content: Mapping[str, Any]) -> Ends:
    """The ends of a file whose keys have been checked against `ENDS_KEYS`."""
    sides = []
    for side in ("source", "target"):
        (table,) = strict_toml.required(content, side)
        with strict_toml.located(f"[{side}]: "):
            sides.append(_end(table))
    heights = choose(content.get("heights", "transformed"), get_args(Heights), "heights")
    return Ends(sides[0], sides[1], content.get("as_written", False), cast(Heights, heights))


def _end(table: Mapping[str, Any]) -> Endpoint:
    strict_toml.check_keys(table, _END_KEYS)
    (given,) = strict_toml.required(table, "form")
    form = choose(given, (GEOCENTRIC, *FORMS), "form")
    kind = table.get("height_kind")
    epochs = "epochs" in table and strict_toml.items(
        table["epochs"], "epochs", int | float, "2 years", 2
    )
    reference = Reference(
        "cartesian" if form == GEOCENTRIC else form,
        1 if form == "height" else 3,
        frame=table.get("frame"),
        crs=table.get("crs"),
        height_kind=None if kind is None else choose(kind, HEIGHT_KINDS, "height_kind"),
        geocentric=form == GEOCENTRIC,
        epochs=span_of(decimal_years(epochs)) if epochs else None,
    )
    if cause := reference.contradiction():
        raise InputError(cause)
    end = Endpoint(reference, table.get("acts_on", GEOCENTRIC if reference.geocentric else None))
    if reference.system is None and end.acts_on is not None:
        raise InputError(f"acts_on needs the CRS of these {end.description}")
    return end
