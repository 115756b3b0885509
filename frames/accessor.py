"""``Dataset.frames``, which is added to xarray whenever that is imported. Nothing here loads it."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, Unpack

if TYPE_CHECKING:
    from xarray import Dataset

    from frames.conversion.request import FrameLike, Options
    from frames.core.points import Points


class FramesAccessor:
    """The points of a Dataset whose variables are the columns of a point table."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset

    @property
    def points(self) -> Points:
        """The dataset as `Points`; see `frames.from_dataset`."""
        from frames.formats.datasets.dataset import from_dataset

        return from_dataset(self._dataset)

    def transform(
        self,
        source: FrameLike | None = None,
        target: FrameLike | None = None,
        **options: Unpack[Options],
    ) -> Dataset:
        """`frames.transform`, keeping labels, other variables and any dimensions.

        ``epoch`` and ``to_epoch`` may also be DataArrays, or name variables. The epoch defaults to
        the variable ``epoch``, or else a coordinate ``time``. A point with a NaN comes out as NaN.
        A chunked dataset stays lazy, and keeps each point's own covariance only.
        """
        from frames.conversion.transform import transform

        return transform(self._dataset, source, target, **options)  # type: ignore[return-value]


def register() -> None:
    """Register the accessor now if xarray is loaded, and otherwise as soon as it is."""
    if "xarray" in sys.modules:
        _attach(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _Watcher())


def _attach(xarray: Any) -> None:
    if hasattr(xarray, "Dataset") and not hasattr(xarray.Dataset, "frames"):
        xarray.register_dataset_accessor("frames")(FramesAccessor)


class _Watcher:
    """A finder that leaves the finding to the others, and acts after xarray's own loader."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "xarray":
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _Watcher))
        found = (finder.find_spec(name, path, target) for finder in others)
        spec = next(filter(None, found), None)
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _attach(module)
