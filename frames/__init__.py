"""Helmert transformations, free networks and reference frames, with full covariance.

Only the names listed here are promised; the subpackages are internal. Each is loaded when first
used, so that a small job starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from frames.accessor import register as _register_accessor

if TYPE_CHECKING:  # The names of _HOMES again, for editors and type checkers.
    from frames.catalog.catalog import Catalog as Catalog
    from frames.catalog.entries import Frame as Frame
    from frames.catalog.fetching import fetch_grids as fetch_grids
    from frames.catalog.route import Route as Route
    from frames.conversion.site.calibration import SiteCalibration as SiteCalibration
    from frames.conversion.transform import transform as transform
    from frames.conversion.transform import transformation as transformation
    from frames.conversion.transformer import Transformer as Transformer
    from frames.core.covariance import Covariance as Covariance
    from frames.core.points import Points as Points
    from frames.datum.definition import Datum as Datum
    from frames.deformation.compare import compare as compare
    from frames.deformation.result import Comparison as Comparison
    from frames.fitting.fit import fit as fit
    from frames.fitting.result import Fit as Fit
    from frames.formats.datasets.dataset import from_dataset as from_dataset
    from frames.formats.datasets.dataset import to_dataset as to_dataset
    from frames.formats.dispatch import read as read
    from frames.formats.dispatch import write as write
    from frames.formats.networks import read_network as read_network
    from frames.helmert.transformation import Helmert as Helmert
    from frames.network.adjustment.adjust import adjust as adjust
    from frames.network.adjustment.result import Adjustment as Adjustment
    from frames.network.datum_study.choice import choose_datum as choose_datum
    from frames.network.datum_study.study import DatumStudy as DatumStudy
    from frames.network.datum_study.study import study_datums as study_datums
    from frames.network.design.design import design as design
    from frames.network.design.result import Design as Design
    from frames.observations.network import Network as Network
    from frames.realisation.alignment.align import align as align
    from frames.realisation.alignment.result import Alignment as Alignment
    from frames.realisation.combination.combine import combine as combine
    from frames.realisation.combination.result import Combination as Combination
    from frames.support.errors import ConvergenceError as ConvergenceError
    from frames.support.errors import FramesError as FramesError
    from frames.support.errors import FramesWarning as FramesWarning
    from frames.support.errors import InputError as InputError
    from frames.support.errors import NoSolutionError as NoSolutionError
    from frames.support.errors import UndeterminedError as UndeterminedError

__version__ = "0.1.0"

_HOMES = {
    "Adjustment": "network.adjustment.result",
    "Alignment": "realisation.alignment.result",
    "Catalog": "catalog.catalog",
    "Combination": "realisation.combination.result",
    "Comparison": "deformation.result",
    "ConvergenceError": "support.errors",
    "Covariance": "core.covariance",
    "Datum": "datum.definition",
    "DatumStudy": "network.datum_study.study",
    "Design": "network.design.result",
    "Fit": "fitting.result",
    "Frame": "catalog.entries",
    "FramesError": "support.errors",
    "FramesWarning": "support.errors",
    "Helmert": "helmert.transformation",
    "InputError": "support.errors",
    "Network": "observations.network",
    "NoSolutionError": "support.errors",
    "Points": "core.points",
    "Route": "catalog.route",
    "Transformer": "conversion.transformer",
    "SiteCalibration": "conversion.site.calibration",
    "UndeterminedError": "support.errors",
    "adjust": "network.adjustment.adjust",
    "align": "realisation.alignment.align",
    "choose_datum": "network.datum_study.choice",
    "combine": "realisation.combination.combine",
    "compare": "deformation.compare",
    "design": "network.design.design",
    "fetch_grids": "catalog.fetching",
    "fit": "fitting.fit",
    "from_dataset": "formats.datasets.dataset",
    "read": "formats.dispatch",
    "read_network": "formats.networks",
    "study_datums": "network.datum_study.study",
    "to_dataset": "formats.datasets.dataset",
    "transform": "conversion.transform",
    "transformation": "conversion.transform",
    "write": "formats.dispatch",
}
__all__ = sorted(_HOMES)


def _load(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'frames' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"frames.{_HOMES[name]}"), name)
    return value


if not TYPE_CHECKING:  # A type checker that saw this would accept any name.
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_register_accessor()
