"""Sigmas that come from an instrument's specification, and factors for those that are stated."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from frames.geodesy.units import distance_sigma, quantity
from frames.observations.kinds import ANGULAR, FIRST_LOCAL, KIND_NAMES, SIGHTED, Kind
from frames.observations.table import Observations
from frames.support.arrays import Floats
from frames.support.errors import InputError, choose, listing, warn
from frames.support.options import key_values, option, warn_of_no_effect

Specification = str | Mapping[str, float | str]

_PER_ROOT_KILOMETRE = re.compile(
    r"\s*(?:/|\*|x|×|·)?\s*(?:sqrt|root|√)\s*[(\[]?\s*km\s*[)\]]?\s*$|\s*/\s*km\s*\^\s*0[.,]5\s*$",
    re.IGNORECASE,
)
_CENTRING = ("centring", "centering")


def per_root_kilometre(text: str) -> str | None:
    """The ``2mm`` of ``2mm/sqrt(km)``; None for a sigma of any other form."""
    length, count = _PER_ROOT_KILOMETRE.subn("", text)
    return length if count else None


def sigma_parts(
    kind: Kind, given: float | str, lengths: Floats, what: str
) -> tuple[Floats | float, float]:
    """The constant and the proportional part of a sigma as users write it.

    ``lengths`` are the metres levelled. The constant is NaN where it needs one that is NaN.
    """
    if kind in ANGULAR:
        return quantity(given, "angle", what), 0.0
    if isinstance(given, str) and (each := per_root_kilometre(given)) is not None:
        return quantity(each, "length", what) * np.sqrt(lengths / 1000), 0.0
    return distance_sigma(given, what)


def with_instrument(
    observations: Observations, instrument: Specification | None, *, replace: bool = False
) -> Observations:
    """Sigmas by kind, as in ``slope=1mm+1ppm,dh=1mm/sqrt(km),centring=0.3mm``.

    They go to the observations that have none; with ``replace``, to all of each kind.
    """
    if instrument is None:
        return observations
    entries = key_values(instrument, "the instrument by kind", "distance=2mm+2ppm,direction=10cc")
    sigmas, proportional = observations.sigmas.copy(), observations.proportional.copy()
    changed, used = observations, False
    for name, value in entries.items():
        what = f"the instrument's {name}"
        if name.lower() in _CENTRING:
            changed = _with_centring(changed, quantity(value, "length", what))
            used |= changed is not observations
            continue
        chosen = choose(name, (*KIND_NAMES, _CENTRING[0]), "an instrument's kind")
        kind = Kind(KIND_NAMES.index(chosen))
        parts = sigma_parts(kind, value, np.array(1000.0), what)
        if min(parts[0], parts[1]) < 0 or max(parts[0], parts[1]) == 0:
            raise InputError(f"{what} needs a sigma above zero; got {value!r}")
        rows = np.flatnonzero(observations.of(kind) & (replace | np.isnan(sigmas)))
        lengths = observations.lengths[rows]
        sigmas[rows], proportional[rows] = sigma_parts(kind, value, lengths, what)
        if (unmeasured := np.isnan(sigmas[rows])).any():
            raise InputError(
                f"{observations.where(rows[unmeasured.argmax()])}a sigma of {value} needs the "
                "length of the line; give it in a column named length"
            )
        used |= len(rows) > 0
    if not used:
        lacking = "" if replace else " and lacks a sigma"
        warn_of_no_effect("instrument", f"no observation is of its kinds{lacking}")
    return changed.changed(sigmas=sigmas, proportional=proportional)


def _with_centring(observations: Observations, sigma: float) -> Observations:
    """The sigma of centring, for each instrument and target that has none."""
    if sigma <= 0:
        raise InputError(f"the instrument's centring needs a sigma above zero; got {sigma:g} m")
    sighted = observations.of(*SIGHTED)
    ends = {"from_centring": observations.from_centring, "to_centring": observations.to_centring}
    if not any((sighted & np.isnan(old)).any() for old in ends.values()):
        return observations
    filled = {name: np.where(sighted & np.isnan(old), sigma, old) for name, old in ends.items()}
    return observations.changed(**filled)


def with_scaled_sigmas(observations: Observations, factors: Specification | None) -> Observations:
    """Sigmas multiplied as in ``coordinate=2.6``. A key is a group, or else a kind."""
    if factors is None:
        return observations
    scales = np.ones(len(observations))
    kinds = {KIND_NAMES[kind]: rows for kind, rows in observations.by_kind.items()}
    for name, given in key_values(factors, "the sigmas' factors", "coordinate=2.6").items():
        try:
            factor = float(given)
        except (TypeError, ValueError):
            factor = np.nan
        if not 0 < factor < np.inf:
            raise InputError(f"the factor of {name} must be a number above zero; got {given!r}")
        if name in observations.group_names:
            scales[observations.groups == observations.group_names.index(name)] *= factor
        elif (kind := name.lower().replace("_", "-")) in kinds:
            scales[kinds[kind]] *= factor
        elif kind in KIND_NAMES:
            warn_of_no_effect("scale_sigmas", "no observation is of that kind", f"{name}={given}")
        else:
            present = listing([*observations.group_names, *kinds], 12)
            raise InputError(f"no group or kind {name!r} has sigmas to scale; there are {present}")
    return observations.scaled(np.where(observations.components < FIRST_LOCAL, scales, 1.0))


def weighted_by_length(observations: Observations) -> Observations:
    """Levelling that has lengths and no sigma at all, with weights of one over the length."""
    if not len(observations) or not np.isnan(observations.sigmas).all():
        return observations
    if not (observations.of(Kind.DH) & (observations.lengths > 0)).all():
        return observations
    warn(
        f"{observations.where()}no sigma is stated, so the lines are weighted by their lengths, at "
        f"1 mm per root kilometre; to test your own, give {option('instrument', 'dh=2mm/sqrt(km)')}"
    )
    return with_instrument(observations, {"dh": "1mm/sqrt(km)"})
