"""The parameters by which the datums of two epochs may differ.

Whatever is freed here is taken out of the displacements. So by default it is only what an epoch's
observations could not see: a tilt is movement to a total station, and a choice of datum to a
network of slope distances.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from frames.core.points import Points, attached, reference_of
from frames.datum.adjusted import Adjusted
from frames.datum.similarity import HORIZONTAL_SCALE, PARAMETERS, choose_parameters, is_rotation
from frames.deformation.coordinates import HEIGHT, HORIZONTAL, by_coordinate
from frames.geodesy.reference import Relation, relate, relate_heights
from frames.support.arrays import Mask
from frames.support.errors import InputError, warn
from frames.support.options import option, verb

# Up to this many coordinates, a covariance is examined for the datum that made it singular.
_EXAMINED = 3000
_SINGULAR = 1e-11
# By the dimension and the number of directions without variance, what a datum has set.
_DEFECTS = {
    (2, 2): "T",
    (2, 4): "TRS",
    (3, 3): "T",
    (3, 4): "T,rz",
    (3, 5): "T,rz,S",
    (3, 7): "TRS",
}
# The parameters in space that those of the plane, and of heights, stand for.
_IN_SPACE = {"r": "rz"}
_HORIZONTAL = ("tx", "ty", "rz", "s", HORIZONTAL_SCALE)
_OF_HEIGHTS = ("tz", "rx", "ry", "s")


@dataclass(frozen=True)
class FreeParameters:
    """The parameters, and the grounds for them in words.

    ``assumed`` says that an epoch did not show what its datum had set, and the user did not say.
    """

    parameters: tuple[str, ...]
    grounds: str
    assumed: bool = False


def free_parameters(
    first: Points, second: Points, observed: Mask, estimate: str | Iterable[str] | None
) -> FreeParameters:
    """As asked, or else what either epoch's datum has set. ``observed`` is ``(common, 2)``."""
    dimension = first.dimension
    parts = np.asarray(observed.any(axis=0)) if observed.any() else np.ones(2, dtype=bool)
    if estimate is not None:
        nothing = isinstance(estimate, str) and estimate.strip().lower() == "none"
        asked = () if nothing else choose_parameters(estimate, dimension)
        free = FreeParameters(_effective(asked, dimension, parts), "as asked")
        if asked and not free.parameters:
            raise InputError(
                f"{option('estimate')} names {', '.join(asked)}, which moves no coordinate that "
                "both epochs observed"
            )
    else:
        shown = [_set_by_datum(points, parts) for points in (first, second)]
        rigid = _rigid_motions(dimension, parts)
        names = {name for each in shown for name in (rigid if each is None else each)}
        if _in_other_datums(first, second) and not any(map(is_rotation, names)):
            names.update(rigid)  # Baselines are oriented as their frame is.
        assumed = None in shown
        grounds = "assumed" if assumed else "what the epochs' datums set"
        free = FreeParameters(_effective(names, dimension, parts), grounds, assumed)
    _check_references(first, second, parts, free.parameters)
    return free


def _rigid_motions(dimension: int, parts: Mask) -> tuple[str, ...]:
    if dimension == 3 and not parts[HORIZONTAL]:
        return ("tz",)
    return choose_parameters("TR", dimension)


def _effective(names: Iterable[str], dimension: int, parts: Mask) -> tuple[str, ...]:
    """Those of the parameters that move an observed coordinate, in the standard order."""
    chosen = set(names)
    if dimension == 2:  # The record may be that of a network in space.
        chosen = {{"rz": "r", HORIZONTAL_SCALE: "s"}.get(name, name) for name in chosen}
    if dimension == 3:
        chosen = {_IN_SPACE.get(name, name) for name in chosen}
        if parts[HORIZONTAL] and not parts[HEIGHT]:
            chosen = {
                HORIZONTAL_SCALE if name == "s" else name for name in chosen & set(_HORIZONTAL)
            }
        elif parts[HEIGHT] and not parts[HORIZONTAL]:
            chosen &= set(_OF_HEIGHTS)
    order = (*PARAMETERS[dimension], HORIZONTAL_SCALE) if dimension == 3 else PARAMETERS[dimension]
    return tuple(name for name in order if name in chosen)


def _set_by_datum(points: Points, parts: Mask) -> tuple[str, ...] | None:
    """What an epoch's observations left to its datum, if its record or its covariance shows it."""
    record = attached(points, Adjusted)
    if record is not None and record.free_parameters is not None:
        return record.free_parameters
    covariance = points.covariance
    assert covariance is not None
    if covariance.independent or points.coordinates.size > _EXAMINED or not parts[HORIZONTAL]:
        return None
    dimension = points.dimension
    examined = points.known & by_coordinate(parts[None], dimension)
    if dimension == 3 and not parts[HEIGHT]:
        if points.geocentric:
            return None
        dimension = 2
    # Minimum constraints leave one direction without variance for each parameter that they set.
    keep = examined.ravel()
    values = np.linalg.eigvalsh(covariance.dense()[np.ix_(keep, keep)])
    choice = _DEFECTS.get((dimension, int(np.count_nonzero(values < _SINGULAR * values[-1]))))
    return None if choice is None else choose_parameters(choice, dimension)


def _in_other_datums(first: Points, second: Points) -> bool:
    if first.dimension == 1:
        return False
    return (
        relate(reference_of(first), reference_of(second), horizontal=True)
        is Relation.TRANSFORMATION
    )


def _check_references(
    first: Points, second: Points, parts: Mask, parameters: tuple[str, ...]
) -> None:
    """Refuse two frames or kinds of height whose difference would pass for movement."""
    ours, theirs = reference_of(first), reference_of(second)
    remedy = f"take one to the other with {verb('transform')}"
    if _in_other_datums(first, second):
        difference = f"the first epoch is in {ours.description}, the second in {theirs.description}"
        translations = _effective(choose_parameters("T", first.dimension), first.dimension, parts)
        if not set(translations) <= set(parameters):
            raise InputError(
                f"{difference}, and their difference would pass for movement; {remedy}, "
                f"or free the translations with {option('estimate')}"
            )
        warn(
            f"{difference}; their difference goes into the free parameters, with any movement "
            "that the stable points share"
        )
    relation = relate_heights(ours.height, theirs.height)
    if not parts[HEIGHT] or relation is Relation.SAME:
        return
    difference = (
        f"the first epoch has {ours.height.description}, the second {theirs.height.description}"
    )
    both_on_geoid = ours.height.gravity_related and theirs.height.gravity_related
    if relation is Relation.TRANSFORMATION and not (both_on_geoid and "tz" in parameters):
        raise InputError(f"{difference}, and their difference would pass for movement; {remedy}")
    warn(f"{difference}; any slope between the two surfaces shows as movement")
