"""``Dataset.frames``: the points of an xarray Dataset."""

from __future__ import annotations

from typing import Any

from frames.core.points import Points
from frames.formats.dataset import from_dataset
from frames.formats.dataset_transform import transform_dataset
from frames.terrestrial.planning import Request


class FramesAccessor:
    """The points of a Dataset whose variables are the columns of a point table."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset

    @property
    def points(self) -> Points:
        """The dataset as `Points`; see `frames.from_dataset`."""
        return from_dataset(self._dataset)

    def transform(self, source: Any = None, target: Any = None, **options: Any) -> Any:
        """`frames.transform`, keeping labels, other variables and any dimensions.

        ``epoch`` and ``to_epoch`` may also be DataArrays, or name variables. The epoch defaults to
        the variable ``epoch``, or else a coordinate ``time``. A point with a NaN comes out as NaN.
        A chunked dataset stays lazy, and keeps each point's own covariance only.
        """
        return transform_dataset(self._dataset, Request(source=source, target=target, **options))[0]
