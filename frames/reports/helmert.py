"""A transformation's part in any report: its parameters in the field's units, and its JSON."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from frames.datum.similarity import PARAMETER_TABLE, is_rate, kind_of
from frames.geodesy.units import UNITS, Kind
from frames.helmert.storage import end_to_dict
from frames.helmert.transformation import Helmert, Parameters, helmert_state
from frames.reports.document import Column, Correlations, Table
from frames.support.errors import InputError

if TYPE_CHECKING:
    from frames.conversion.site.calibration import SiteCalibration

# For each kind: units from fine to coarse, each with its decimals and the size that it suits.
_LADDERS: dict[Kind, list[tuple[str, int, float]]] = {
    "length": [("mm", 2, 1.0), ("m", 4, np.inf)],
    "angle": [("mas", 3, 2e-6), ("arcsec", 5, 5e-3), ("deg", 10, np.inf)],
    "scale": [("ppb", 3, 5e-7), ("ppm", 4, np.inf)],
}
_SENSES = {
    "position-vector": "position-vector (a positive angle turns points counter-clockwise)",
    "coordinate-frame": "coordinate-frame (a positive angle turns the axes counter-clockwise)",
}


def convention_text(helmert: Helmert) -> str:
    """The rotation convention and the kind of matrix, in words."""
    if helmert.convention is None or helmert.dimension == 1:
        return "no rotation"
    return f"{_SENSES[helmert.convention]}, {'exact' if helmert.exact else 'small-angle'} matrix"


def proj_text(helmert: Helmert | SiteCalibration) -> str | None:
    """The PROJ string, or None where PROJ cannot carry the transformation."""
    try:
        return helmert.as_proj()
    except InputError:
        return None


def transformation_json(helmert: Helmert) -> dict[str, Any]:
    """The JSON's ``transformation``."""
    ends = helmert_state(helmert).ends
    return {
        "convention": helmert.convention,
        "exact": helmert.exact,
        "pivot": helmert.pivot,
        "epoch": helmert.epoch,
        "source_axes": helmert.source_axes,
        "target_axes": helmert.target_axes,
        "parameters": helmert.parameters,
        "sigmas": helmert.sigmas,
        "covariance": helmert.covariance,
        "correlations": helmert.correlations,
        "proj": proj_text(helmert),
        "source_reference": None if ends is None else end_to_dict(ends.source),
        "target_reference": None if ends is None else end_to_dict(ends.target),
    }


def parameter_table(
    helmert: Parameters,
    title: str = "Parameters",
    *,
    p_values: Mapping[str, float] | None = None,
    alpha: float = 0.05,
    names: Iterable[str] | None = None,
    note: str = "",
) -> Table:
    """Values and sigmas, of all the parameters or of ``names``; with ``p_values``, significance."""
    values, sigmas = helmert.parameters, helmert.sigmas
    chosen = list(values if names is None else names)
    units = [_unit(name, {key: values[key] for key in chosen}, sigmas or {}) for name in chosen]

    def column(heading: str, figures: Mapping[str, float]) -> Column:
        numbers = [
            figures[name] / UNITS[_kind(name)[0]][unit]
            for name, (unit, _) in zip(chosen, units, strict=True)
        ]
        texts = [
            f"{round(number, digits) + 0.0:.{digits}f}"
            for number, (_, digits) in zip(numbers, units, strict=True)
        ]
        return Column(heading, _aligned(texts), numbers=np.array(numbers))

    columns = [Column("parameter", chosen), column("value", values)]
    if sigmas is not None:
        columns.append(column("sigma", sigmas))
    labels = [
        f"{unit}/yr" if _kind(name)[1] else unit
        for name, (unit, _) in zip(chosen, units, strict=True)
    ]
    columns.append(Column("unit", labels))
    if p_values is not None:
        verdicts = [
            "" if np.isnan(p_values[name]) else "yes" if p_values[name] < alpha else "no"
            for name in chosen
        ]
        columns.append(Column(f"significant at {100 * (1 - alpha):.6g} %", verdicts))
    return Table(title, columns, note=note)


def correlation_figure(helmert: Parameters) -> list[Correlations]:
    """The figure of the parameters' correlations, if they have any."""
    matrix = helmert.correlations
    if matrix is None or len(matrix) < 2:
        return []
    return [Correlations("Correlations of the parameters", list(helmert.parameters), matrix)]


def _kind(name: str) -> tuple[Kind, bool]:
    """A parameter's kind, and whether it is a rate. A site's slopes are ratios, as a scale is."""
    return (kind_of(name), is_rate(name)) if name in PARAMETER_TABLE else ("scale", False)


def _unit(name: str, values: Mapping[str, float], sigmas: Mapping[str, float]) -> tuple[str, int]:
    """One unit for all the parameters of a kind, and one for their rates; with enough decimals
    for two digits of their sigmas, or for published values in full, up to two more than usual."""
    kind = _kind(name)[0]
    alike = [key for key in values if _kind(key) == _kind(name)]
    largest = max(max(abs(values[key]), sigmas.get(key, 0.0)) for key in alike)
    unit, digits = next((unit, digits) for unit, digits, limit in _LADDERS[kind] if largest < limit)
    if not any(sigmas.get(key) for key in alike):
        shown = np.array([values[key] for key in alike]) / UNITS[kind][unit]
        exact = (
            more for more in range(3) if np.allclose(shown.round(digits + more), shown, 0, 1e-9)
        )
        return unit, digits + next(exact, 0)
    counts = [sigmas.get(key, 0.0) / UNITS[kind][unit] * 10**digits for key in alike]
    return unit, digits + sum(any(1e-3 < count < limit for count in counts) for limit in (10, 1))


def _aligned(numbers: list[str]) -> list[str]:
    """Numbers with different decimals, padded so that their points line up."""
    whole = max((number.index(".") for number in numbers), default=0)
    return [" " * (whole - number.index(".")) + number for number in numbers]
