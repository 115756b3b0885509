"""The error of a grid, which neighbouring points share.

A grid publishes a sigma for each node, but not how its errors are correlated. Here each component
is an interpolation between independent errors at whole degrees of latitude and longitude, scaled to
the published sigma. So points 1 km apart share nearly all of it, and points two degrees apart none.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from frames.core.covariance import Covariance, LowRankCovariance, SumCovariance, terms
from frames.support.arrays import Floats, Indices

_COLUMNS = 360
# Up to this rank the error is kept as a basis and a core, which files can hold at any size.
_LOW_RANK = 48


@dataclass(frozen=True, eq=False, repr=False)
class GridError(Covariance):
    """``loadings`` is ``(n, width, components)``: what one sigma of each does to each point.

    ``nodes`` and ``weights`` are ``(n, 4)``, and the squares of a point's weights sum to 1.
    """

    grid: str
    loadings: Floats
    nodes: Indices
    weights: Floats

    def __post_init__(self) -> None:
        vars(self).update(count=len(self.loadings), width=self.loadings.shape[1])

    @classmethod
    def at(cls, grid: str, places: Floats, loadings: Floats) -> GridError:
        """The error at ``(n, 2)`` longitudes and latitudes."""
        corner = np.floor(places)
        (east, north), (column, row) = (places - corner).T, corner.astype(np.intp).T
        columns = (column[:, None] + [0, 1, 0, 1]) % _COLUMNS
        nodes = (row[:, None] + [90, 90, 91, 91]) * _COLUMNS + columns
        weights = np.stack([1 - east, east] * 2, axis=1)
        weights *= np.stack([1 - north, 1 - north, north, north], axis=1)
        return cls(grid, loadings, nodes, weights / np.linalg.norm(weights, axis=1, keepdims=True))

    def variances(self) -> Floats:
        return np.einsum("nic,nic->ni", self.loadings, self.loadings)

    def blocks(self) -> Floats:
        return self.loadings @ np.swapaxes(self.loadings, 1, 2)

    def compact(self) -> Covariance:
        """The same as a low-rank term, if the points lie close enough together for that."""
        used, components = np.flatnonzero(np.bincount(self.nodes.ravel())), self.loadings.shape[2]
        rank = len(used) * components
        if rank > _LOW_RANK or self.count * rank > 2**22:
            return self
        spread = np.zeros((self.count, len(used)))
        np.put_along_axis(spread, np.searchsorted(used, self.nodes), self.weights, axis=1)
        basis = np.einsum("nic,nk->nick", self.loadings, spread)
        return LowRankCovariance(basis.reshape(self.count, self.width, rank), np.eye(rank))

    def _cross(self, first: Indices, second: Indices) -> Floats:
        same = self.nodes[first][:, :, None] == self.nodes[second][:, None, :]
        correlations = np.einsum("na,nab,nb->n", self.weights[first], same, self.weights[second])
        products = self.loadings[first] @ np.swapaxes(self.loadings[second], 1, 2)
        return products * correlations[:, None, None]

    def _product(self, right: Floats) -> Floats:
        used, nodes = np.unique(self.nodes, return_inverse=True)
        nodes = nodes.reshape(self.nodes.shape)
        by_point = np.swapaxes(self.loadings, 1, 2) @ right
        by_node = np.zeros((len(used), *by_point.shape[1:]))
        for corner in range(4):
            np.add.at(by_node, nodes[:, corner], self.weights[:, corner, None, None] * by_point)
        return self.loadings @ np.einsum("na,nacr->ncr", self.weights, by_node[nodes])

    def _take(self, points: Indices) -> Covariance:
        return GridError(self.grid, self.loadings[points], self.nodes[points], self.weights[points])

    def _mapped(self, jacobian: Floats) -> Covariance:
        return replace(self, loadings=jacobian @ self.loadings)


def with_grid_error(covariance: Covariance, error: GridError) -> Covariance:
    """The sum. A grid that a route uses twice has the same error both times."""
    parts = list(terms(covariance))
    for number, part in enumerate(parts):
        if isinstance(part, GridError) and part.grid == error.grid:
            parts[number] = replace(part, loadings=part.loadings + error.loadings)
            return SumCovariance(parts)
    return covariance + error


def compacted(covariance: Covariance) -> Covariance:
    """With each grid's error in its most compact storage."""
    parts = [part.compact() if isinstance(part, GridError) else part for part in terms(covariance)]
    return parts[0] if len(parts) == 1 else SumCovariance(parts)
