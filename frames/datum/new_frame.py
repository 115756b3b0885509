"""The frame that a datum defines, which follows from what set its origin, orientation and scale.

PT* leads from the a priori frame to a new one (Vacaflor 2008, equation 30). So a result takes the
name of a frame only if that frame set all seven parameters, and PT* is zero.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from frames.core.attachments import Attachment, KnownGeocentric
from frames.core.points import Points, attach, evolve, reference_of
from frames.geodesy.crs import lookup, projection_alone, with_vertical
from frames.geodesy.datums import WORLD
from frames.geodesy.reference import Reference
from frames.support.errors import InputError, listing, warn
from frames.support.options import option


@dataclass(frozen=True)
class DefinedFrame(Attachment):
    """The name that a result bears, and in words how its frame was defined."""

    key = "frame definition"

    name: str | None
    definition: str
    # The parameters of PT*; and the labels that the points had before this frame.
    offset: frozenset[str] = frozenset()
    near: Reference | None = None

    def transformed(self) -> None:
        return None

    def label(self, points: Points) -> Points:
        """The points in this frame, under a CRS that names no other."""
        own = reference_of(points)
        of_crs = replace(own, frame=None).datum
        horizontal, kind = own.horizontal_crs, points.height_kind
        name = self.name
        if name is None and self.offset == {"tz"} and own.height.gravity_related:
            name = points.frame  # Only the height system is left.
        elif of_crs is not None and not (
            self.name and of_crs.is_same(own.registry.named(self.name))
        ):
            horizontal = None if own.geocentric else projection_alone(lookup(own.horizontal_crs))
        if loses_system := own.vertical_crs and self.offset - {"tx", "ty", "r", "rz"}:
            kind = "gravity-related"
        crs = with_vertical(horizontal, None if loses_system else own.vertical_crs)
        points = evolve(points, frame=name, crs=crs, height_kind=kind)
        return attach(
            points, replace(self, near=own), KnownGeocentric() if own.geocentric else None
        )


def defined_frame(
    set_by: Mapping[str, Sequence[Reference]], offset: Mapping[str, float], new_frame: str | None
) -> DefinedFrame | None:
    """The frame of a result, or None if it is simply that of the first reference in ``set_by``.

    ``set_by`` holds, for each part of the datum, the references of the inputs that set it.
    ``offset`` is PT*, and ``new_frame`` the name that the user gives.
    """
    if new_frame is not None and not (isinstance(new_frame, str) and new_frame.strip()):
        raise InputError(f"{option('new_frame')} takes a name; got {new_frame!r}")
    first, *others = dict.fromkeys(each for givers in set_by.values() for each in givers)
    offset = {name: value for name, value in offset.items() if value}
    is_one_frame = all(_agree(first, other) for other in others)
    if is_one_frame and not offset and new_frame is None:
        return None
    parts: dict[str, list[str]] = {}
    for part, givers in set_by.items():
        names = dict.fromkeys(each.name or "an input that names no frame" for each in givers)
        parts.setdefault(" and ".join(names), []).append(part)
    definition = "; ".join(f"{listing(each)} from {names}" for names, each in parts.items())
    if offset:
        values = ", ".join(f"{name}={value:.9g}" for name, value in offset.items())
        definition += f"; then PT* {values} (m, rad, yr)"
    named = None if new_frame is None else first.registry.named(new_frame)
    if named is None and any(each.datum or each.vertical_crs for each in (first, *others)):
        is_level = offset.keys() == {"tz"} and first.height.gravity_related
        kind = "height system" if is_level else "frame"
        warn(
            f"the result is in a {kind} of its own, which has no name: {definition}. Name it with "
            f"{option('new_frame')}"
        )
    elif named is not None and is_one_frame and first.datum is not None and not named.own:
        if offset:
            warn(f"the result is called {named.name}, although PT* leads from {first.datum.name}")
        elif not first.may_be_in(named.name):
            warn(f"the result is called {named.name}, although {first.datum.name} set its datum")
    return DefinedFrame(new_frame, definition, frozenset(offset))


def _agree(first: Reference, second: Reference) -> bool:
    """Whether both name one frame, or neither any. WGS 84 stands for any global frame."""
    if first.datum is None or second.datum is None:
        return first.datum is second.datum
    if WORLD in (first.datum.name, second.datum.name):
        return first.datum.is_global or second.datum.is_global or first.datum == second.datum
    return first.datum.is_same(second.datum) or second.datum.name in first.registry.equals(
        first.datum
    )
