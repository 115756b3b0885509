"""The unknowns of a network, in named blocks: coordinates, orientations, and any further ones."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from frames.core.points import Points
from frames.leastsquares.normal import Sparse
from frames.network.adjustment.linkage import Linkage
from frames.observations.parameters import Mechanism, ParameterBlock
from frames.support.arrays import Floats, Indices, Mask


class Unknowns:
    """Numbers the unknowns, block after block.

    The full list has every coordinate, point by point, then the orientation of each set of
    directions, then the parameters: each block's, then each mechanism's. Not all are unknowns. A
    coordinate may be held, unobserved, or placed by a mechanism, and a parameter may be held or
    unobserved.
    """

    def __init__(
        self,
        observed: Mask,
        held: Mask | None,
        set_stations: Indices,
        blocks: Sequence[ParameterBlock],
        observed_parameters: Mask,
        linkages: Sequence[Linkage],
    ) -> None:
        self.blocks, self.linkages, self.set_stations = blocks, linkages, set_stations
        self.active, self.dependent = observed.copy(), np.zeros_like(observed)
        for linkage in linkages:
            self.active[linkage.centre] = self.active[linkage.targets] = True
            self.dependent[linkage.targets] = True
        self.held = np.zeros_like(self.active) if held is None else held & self.active
        self.estimated = self.active & ~self.held & ~self.dependent
        self.coordinate_count = int(self.estimated.sum())
        # Each estimated coordinate's position among the unknowns, or -1.
        self.numbers = np.full(self.active.shape, -1, dtype=np.intp)
        self.numbers[self.estimated] = np.arange(self.coordinate_count)

        self._owners: list[ParameterBlock | Mechanism] = [*blocks]
        self._owners += [linkage.mechanism for linkage in linkages]
        sizes = [len(owner.labels) for owner in self._owners]
        ends = np.cumsum([0, *sizes]).tolist()
        parts = [slice(start, end) for start, end in pairwise(ends)]
        # Where each block's and each mechanism's values lie among the parameters.
        self.block_parts, self.linkage_parts = parts[: len(blocks)], parts[len(blocks) :]
        self.estimated_parameters = np.ones(ends[-1], dtype=bool)
        for block, part in zip(blocks, self.block_parts, strict=True):
            self.estimated_parameters[part] = observed_parameters[part] & ~block.held

        self.first_parameter = self.coordinate_count + len(set_stations)
        self.orientations = slice(self.coordinate_count, self.first_parameter)
        self.parameters = slice(self.first_parameter, None)
        chosen = [
            self.estimated.ravel(),
            np.ones(len(set_stations), bool),
            self.estimated_parameters,
        ]
        # Each unknown's position in the full list.
        self.columns = np.flatnonzero(np.concatenate(chosen))
        self.size, self.full_size = len(self.columns), sum(map(len, chosen))
        # Unknowns with one label are eliminated together.
        alone = len(observed) + np.arange(self.size - self.first_parameter)
        self.groups = np.concatenate([np.nonzero(self.estimated)[0], set_stations, alone])

    def positions(self, part: slice) -> Indices:
        """Where the parameters of one block stand among the unknowns; -1 if they are none."""
        numbers = self.first_parameter + np.cumsum(self.estimated_parameters) - 1
        return np.where(self.estimated_parameters, numbers, -1)[part]

    def labels(self, points: Points) -> tuple[tuple[str, str], ...]:
        """For each unknown, its point or block, and its own name there."""
        names, axes = points.names, points.coordinate_names
        coordinates = [(names[row], axes[axis]) for row, axis in np.argwhere(self.estimated)]
        orientations = [(names[row], "orientation") for row in self.set_stations]
        parameters = [(owner.name, label) for owner in self._owners for label in owner.labels]
        chosen = [parameters[place] for place in np.flatnonzero(self.estimated_parameters)]
        return (*coordinates, *orientations, *chosen)

    def expansion(self, coordinates: Floats, parameters: Floats) -> Sparse:
        """G: the derivatives of the full list by the unknowns."""
        rows, columns, values = [self.columns], [np.arange(self.size)], [np.ones(self.size)]
        for linkage, part in zip(self.linkages, self.linkage_parts, strict=True):
            places = 3 * linkage.targets[:, None] + np.arange(3)
            by_own = linkage.derivatives(coordinates, parameters[part])
            targets, axes, own = np.nonzero(by_own)
            centre = self.numbers[linkage.centre]
            carried = places[:, centre >= 0].ravel()
            rows += [places[targets, axes], carried]
            columns += [self.positions(part)[own], np.tile(centre[centre >= 0], len(places))]
            values += [by_own[targets, axes, own], np.ones(len(carried))]
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array(entries, shape=(self.full_size, self.size))

    def started(self, coordinates: Floats, parameters: Floats | None) -> tuple[Floats, Floats]:
        """Coordinates and parameters, with each mechanism fitted to where its targets are."""
        fresh = np.zeros(len(self.estimated_parameters))
        parameters = fresh if parameters is None else parameters.copy()
        if self.linkages:
            coordinates = coordinates.copy()
        for linkage, part in zip(self.linkages, self.linkage_parts, strict=True):
            centre, parameters[part] = linkage.start(coordinates)
            free = ~self.held[linkage.centre]
            coordinates[linkage.centre, free] = centre[free]
        return self.placed(coordinates, parameters), parameters

    def placed(self, coordinates: Floats, parameters: Floats) -> Floats:
        """The coordinates, with the targets where their mechanisms put them."""
        for linkage, part in zip(self.linkages, self.linkage_parts, strict=True):
            coordinates = coordinates.copy()
            coordinates[linkage.targets] = linkage.target_coordinates(coordinates, parameters[part])
        return coordinates
