"""Whatever a user gives as their own transformation."""

from __future__ import annotations

import os

from frames.catalog.grids import Folders
from frames.conversion.site.calibration import SiteCalibration, chain_of
from frames.helmert.ends import Ends
from frames.helmert.storage import SITE_FORMAT, read_content
from frames.helmert.transformation import Helmert, helmert_state
from frames.support import strict_toml
from frames.support.errors import InputError

Transformation = Helmert | SiteCalibration


def load_transformation(using: object, grids: Folders = None) -> Transformation:
    """A transformation, that of a fit, one saved in a file, or a PROJ string."""
    using = getattr(using, "transformation", using)
    if isinstance(using, Helmert | SiteCalibration):
        return using
    if not isinstance(using, str | os.PathLike):
        raise InputError(
            f"using must be a transformation, a file or a PROJ string; got {using!r:.60}"
        )
    if isinstance(using, str) and "=" in using and not os.path.isfile(using):
        return Helmert.from_proj(using)
    content = read_content(using)
    if content.get("format") == SITE_FORMAT:
        return SiteCalibration.load(using, grids=grids)
    with strict_toml.located(f"{using}: "):
        return Helmert.from_dict(content)


def ends_of(transformation: Transformation) -> Ends | None:
    """The references that it runs between, if it knows them."""
    if isinstance(transformation, SiteCalibration):
        return chain_of(transformation).ends
    return helmert_state(transformation).ends


def describe_transformation(transformation: Transformation) -> str:
    """For a report: what kind it is, and between which references."""
    kind = "Helmert transformation"
    if isinstance(transformation, SiteCalibration):
        geoid = transformation.geoid
        kind = "site calibration" if geoid is None else f"site calibration over {geoid.name}"
    if (ends := ends_of(transformation)) is None:
        return kind
    text = f"{kind} from {ends.source.description} to {ends.target.description}"
    through = any(end.geocentric and end.converts for end in (ends.source, ends.target))
    return f"{text}, by way of geocentric coordinates" if through else text
