"""Unknowns other than coordinates and orientations. Each sort is one named block."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np

from frames.geodesy.units import Kind as Unit
from frames.observations.kinds import OF_ONE_POINT, PLANAR, Equations, ObservationModel
from frames.observations.table import Observations
from frames.support.arrays import Floats, Indices, Mask

# For m observations: (m, w) positions in a block, or -1, and the derivatives by those unknowns.
Derivatives = tuple[Indices, Floats]


class ParameterBlock(ABC):
    """Unknowns that start from zero, and that no change of datum moves."""

    name: str
    labels: tuple[str, ...] = ("",)
    # None for a plain number.
    unit: Unit | None
    # An unknown whose sigma exceeds this is as good as free.
    largest_sigma: float
    # Whether the computed values gain the derivatives times the unknowns, with no more ado.
    linear = True

    @property
    def held(self) -> Mask:
        """Which of the unknowns stay at zero."""
        return np.zeros(len(self.labels), dtype=bool)

    def observed(self, observations: Observations) -> Mask:
        """Which of the unknowns some observation depends on."""
        return np.ones(len(self.labels), dtype=bool)

    @abstractmethod
    def derivatives(
        self, model: ObservationModel, found: Equations, observations: Observations, rows: Indices
    ) -> Derivatives | None:
        """How some ``rows`` of one kind depend on these unknowns, if they do."""

    def describe(self, position: int) -> str:
        """``setup height S4``: one unknown in a message."""
        return f"{self.name} {self.labels[position]}".rstrip()


def _shared(coefficients: Floats | None) -> Derivatives | None:
    """Derivatives by unknowns that all the observations have in common."""
    if coefficients is None:
        return None
    coefficients = coefficients.reshape(len(coefficients), -1)
    return np.broadcast_to(np.arange(coefficients.shape[1]), coefficients.shape), coefficients


class SetupHeights(ParameterBlock):
    """For each label, what is to be added to the recorded height of its instrument or target."""

    name = "setup height"
    unit = "length"
    largest_sigma = 100.0
    linear = False

    def __init__(self, labels: tuple[str, ...], held: Collection[str]) -> None:
        self.labels, self._held = labels, held

    @property
    def held(self) -> Mask:
        return np.array([label in self._held for label in self.labels], dtype=bool)

    def observed(self, observations: Observations) -> Mask:
        rows = ~observations.of(*PLANAR, *OF_ONE_POINT)
        named = [observations.from_setups[rows], observations.to_setups[rows]]
        return np.isin(np.arange(len(self.labels)), named)

    def derivatives(
        self, model: ObservationModel, found: Equations, observations: Observations, rows: Indices
    ) -> Derivatives | None:
        if found.by_heights is None:
            return None
        labels = np.column_stack([observations.from_setups[rows], observations.to_setups[rows]])
        return labels.astype(np.intp), found.by_heights()


class ZeroPoint(ParameterBlock):
    """The constant that is to be added to every measured distance."""

    name = "zero point"
    unit = "length"
    largest_sigma = 100.0

    def derivatives(
        self, model: ObservationModel, found: Equations, observations: Observations, rows: Indices
    ) -> Derivatives | None:
        if not model.by_distance_meter:
            return None
        # A levelled slope distance has the constant times the sine of its zenith angle.
        return _shared(-np.abs(np.nan_to_num(np.sin(observations.zeniths[rows]), nan=1.0)))


class DistanceScale(ParameterBlock):
    """The share of itself that is to be added to every measured distance."""

    name = "scale"
    unit = "scale"
    largest_sigma = 5e-4

    def derivatives(
        self, model: ObservationModel, found: Equations, observations: Observations, rows: Indices
    ) -> Derivatives | None:
        return _shared(-found.values) if model.by_distance_meter else None


class Refraction(ParameterBlock):
    """What is to be added to the given coefficient of refraction."""

    name = "refraction"
    unit = None
    largest_sigma = 1e3

    def derivatives(
        self, model: ObservationModel, found: Equations, observations: Observations, rows: Indices
    ) -> Derivatives | None:
        return _shared(found.by_refraction)


class Deflection(ParameterBlock):
    """What is to be added to the deflection of every plumb line. The geoid tilts with them."""

    name = "deflection"
    labels = ("xi", "eta")
    unit = "angle"
    largest_sigma = 5e-3

    def derivatives(
        self, model: ObservationModel, found: Equations, observations: Observations, rows: Indices
    ) -> Derivatives | None:
        return None if found.by_deflection is None else _shared(found.by_deflection())


# The blocks that are estimated on request, by the word that asks for each.
ON_REQUEST: dict[str, type[ParameterBlock]] = {
    "zero-point": ZeroPoint,
    "scale": DistanceScale,
    "refraction": Refraction,
    "deflection": Deflection,
}


class Mechanism(ABC):
    """A structure, such as a telescope, that places its targets about a reference point.

    The targets' coordinates are then no unknowns: they follow from the reference point and the
    mechanism's own. Those must be able to follow any rotation and scaling of the whole.
    """

    # The names of the reference point and of the k targets, and a label for each of p unknowns.
    name: str
    targets: tuple[str, ...]
    labels: tuple[str, ...]

    @abstractmethod
    def start(self, places: Floats) -> tuple[Floats, Floats]:
        """The reference point and ``(p,)`` unknowns, from the targets' rough east, north and up."""

    @abstractmethod
    def offsets(self, values: Floats) -> tuple[Floats, Floats]:
        """``(k, 3)`` targets less the reference point, and ``(k, 3, p)`` derivatives.

        They are east, north and up about the ellipsoid normal at the reference point.
        """
