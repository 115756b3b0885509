"""Adding ``Dataset.frames`` to xarray whenever that is imported, without importing it."""

from __future__ import annotations

import sys
from typing import Any


def register() -> None:
    """Register the accessor now if xarray is loaded, and otherwise as soon as it is."""
    if "xarray" in sys.modules:
        _attach(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _Watcher())


def _attach(xarray: Any) -> None:
    if hasattr(xarray, "Dataset") and not hasattr(xarray.Dataset, "frames"):
        xarray.register_dataset_accessor("frames")(_accessor)


def _accessor(dataset: Any) -> Any:
    from frames.accessor import FramesAccessor

    return FramesAccessor(dataset)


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
