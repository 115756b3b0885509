"""Helmert transformations, free networks and reference frames, with full covariance.

Only the names listed here are promised; the subpackages are internal. Each is loaded when first
used, so that a small job starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from frames.accessor import register as _register_accessor
from frames.core.files import Reader as _Reader
from frames.core.result import Displayable as _Displayable

if TYPE_CHECKING:  # The names of _HOMES again, for editors and type checkers.
    from frames.core.covariance import Covariance as Covariance
    from frames.core.errors import ConvergenceError as ConvergenceError
    from frames.core.errors import FramesError as FramesError
    from frames.core.errors import FramesWarning as FramesWarning
    from frames.core.errors import InputError as InputError
    from frames.core.errors import NoSolutionError as NoSolutionError
    from frames.core.errors import UndeterminedError as UndeterminedError
    from frames.core.points import Points as Points
    from frames.datum.definition import Datum as Datum
    from frames.formats.dataset import from_dataset as from_dataset
    from frames.formats.dataset import to_dataset as to_dataset
    from frames.formats.dispatch import read as read
    from frames.formats.dispatch import write as write
    from frames.formats.networks import read_network as read_network
    from frames.helmert.fit import fit as fit
    from frames.helmert.result import Fit as Fit
    from frames.helmert.transformation import Helmert as Helmert
    from frames.network.adjust import adjust as adjust
    from frames.network.datum_study import DatumStudy as DatumStudy
    from frames.network.datum_study import study_datums as study_datums
    from frames.network.datum_study_choice import choose_datum as choose_datum
    from frames.network.design import design as design
    from frames.network.design_result import Design as Design
    from frames.network.network import Network as Network
    from frames.network.result import Adjustment as Adjustment
    from frames.realisation.align import Alignment as Alignment
    from frames.realisation.align import align as align
    from frames.realisation.combination import Combination as Combination
    from frames.realisation.combine import combine as combine
    from frames.realisation.compare import compare as compare
    from frames.realisation.compare_result import Comparison as Comparison
    from frames.terrestrial.catalog import Catalog as Catalog
    from frames.terrestrial.entries import Frame as Frame
    from frames.terrestrial.route import Route as Route
    from frames.terrestrial.transform import transform as transform
    from frames.terrestrial.transform import transformation as transformation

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
