"""Helmert transformations, free networks and reference frames, with full covariance.

Only the names listed here are promised; the subpackages are internal. Each is loaded when first
used, so that a small job starts quickly.
"""

from __future__ import annotations

import importlib
from typing import Any

from frames.accessor import register as _register_accessor
from frames.core.files import Reader as _Reader
from frames.core.result import Displayable as _Displayable

__version__ = "0.1.0"

_HOMES = {
    "Adjustment": "network.result",
    "Alignment": "realisation.align",
    "Catalog": "terrestrial.catalog",
    "Combination": "realisation.combination",
    "Comparison": "realisation.compare_result",
    "ConvergenceError": "core.errors",
    "Covariance": "core.covariance",
    "Datum": "datum.definition",
    "DatumStudy": "network.datum_study",
    "Design": "network.design_result",
    "Fit": "helmert.result",
    "Frame": "terrestrial.entries",
    "FramesError": "core.errors",
    "FramesWarning": "core.errors",
    "Helmert": "helmert.transformation",
    "InputError": "core.errors",
    "Network": "network.network",
    "NoSolutionError": "core.errors",
    "Points": "core.points",
    "Route": "terrestrial.route",
    "UndeterminedError": "core.errors",
    "adjust": "network.adjust",
    "align": "realisation.align",
    "choose_datum": "network.datum_study_choice",
    "combine": "realisation.combine",
    "compare": "realisation.compare",
    "design": "network.design",
    "fit": "helmert.fit",
    "from_dataset": "formats.dataset",
    "read": "formats.dispatch",
    "read_network": "formats.networks",
    "study_datums": "network.datum_study",
    "to_dataset": "formats.dataset",
    "transform": "terrestrial.transform",
    "transformation": "terrestrial.transform",
    "write": "formats.dispatch",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'frames' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"frames.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_Displayable._presenter = lambda: importlib.import_module("frames.reports.present")
_Reader.read = lambda path, **options: __getattr__("read")(path, **options)
_register_accessor()
