"""Seeded survey networks of any size, in the files that frames and its peers read."""

import math
from dataclasses import dataclass

import numpy as np

DIRECTION_SIGMA_CC = 5.0
DISTANCE_SIGMA_MM = 3.0


@dataclass
class PlaneGrid:
    """A direction (gon) and a distance (m) from each station to its eight neighbours."""

    start: np.ndarray  # East and north, about 2 cm from the truth.
    stations: np.ndarray  # Sorted.
    targets: np.ndarray
    directions: np.ndarray
    distances: np.ndarray

    def sightings(self):
        columns = self.stations, self.targets, self.directions, self.distances
        for first in range(0, len(self.stations), 100_000):
            yield from zip(
                *(part[first : first + 100_000].tolist() for part in columns), strict=True
            )


def lattice_lines(count, steps):
    """The columns and rows of a near-square lattice, and its lines for each (column, row) step."""
    side = math.isqrt(count - 1) + 1
    numbers = np.arange(count)
    rows, columns = np.divmod(numbers, side)
    lines = []
    for across, up in steps:
        ends = numbers + across + up * side
        inside = (columns + across >= 0) & (columns + across < side) & (ends >= 0) & (ends < count)
        lines.append(np.column_stack([numbers[inside], ends[inside]]))
    return np.column_stack([columns, rows]), np.vstack(lines)


def plane_grid(count):
    generator = np.random.default_rng(7)
    steps = [(across, up) for across in (-1, 0, 1) for up in (-1, 0, 1) if across or up]
    lattice, lines = lattice_lines(count, steps)
    stations, targets = lines[np.argsort(lines[:, 0], kind="stable")].T
    truth = 10_000 + 500.0 * lattice + generator.uniform(-80, 80, lattice.shape)
    east, north = (truth[targets] - truth[stations]).T
    directions = np.arctan2(east, north) * 200 / np.pi - generator.uniform(0, 400, count)[stations]
    directions += generator.normal(0, DIRECTION_SIGMA_CC * 1e-4, len(lines))
    distances = np.hypot(east, north) + generator.normal(0, DISTANCE_SIGMA_MM * 1e-3, len(lines))
    start = truth + generator.normal(0, 0.02, truth.shape)
    return PlaneGrid(start, stations, targets, directions % 400, distances)


def write_gama(grid, path):
    """A free network whose datum is all its points."""
    with open(path, "w") as file:
        file.write(
            '<?xml version="1.0"?>\n'
            '<gama-local xmlns="http://www.gnu.org/software/gama/gama-local">\n'
            '<network>\n<parameters sigma-apr="1"/>\n'
            f'<points-observations direction-stdev="{DIRECTION_SIGMA_CC}" '
            f'distance-stdev="{DISTANCE_SIGMA_MM}">\n'
        )
        for number, (east, north) in enumerate(grid.start):
            file.write(f'<point id="P{number}" x="{north:.4f}" y="{east:.4f}" adj="XY"/>\n')
        current = None
        for station, target, direction, distance in grid.sightings():
            if station != current:
                file.write("" if current is None else "</obs>\n")
                file.write(f'<obs from="P{station}">\n')
                current = station
            file.write(f'<direction to="P{target}" val="{direction:.6f}"/>\n')
            file.write(f'<distance to="P{target}" val="{distance:.5f}"/>\n')
        file.write("</obs>\n</points-observations>\n</network>\n</gama-local>\n")


def write_tables(grid, points_path, observations_path):
    """The project's own tables, with directions in gon."""
    with open(points_path, "w") as file:
        file.write("name,east,north\n")
        for number, (east, north) in enumerate(grid.start):
            file.write(f"P{number},{east:.4f},{north:.4f}\n")
    with open(observations_path, "w") as file:
        file.write("kind,from,to,value,sigma\n")
        for station, target, direction, distance in grid.sightings():
            file.write(f"direction,P{station},P{target},{direction:.6f},{DIRECTION_SIGMA_CC}cc\n")
            file.write(f"distance,P{station},P{target},{distance:.5f},{DISTANCE_SIGMA_MM}mm\n")


def write_gnss(count, stations_path, measurements_path):
    """DynAdjust files: stations 3 km apart, the first held, and three baselines to a station."""
    from pyproj import Transformer

    generator = np.random.default_rng(7)
    lattice, lines = lattice_lines(count, [(1, 0), (0, 1), (1, 1), (-1, 1)])
    lines = lines[: 3 * count]
    degrees = [143.0, -37.0] + 0.03 * (lattice + generator.uniform(-0.2, 0.2, lattice.shape))
    geocentric = Transformer.from_pipeline("+proj=cart +ellps=GRS80")
    truth = np.column_stack(geocentric.transform(*degrees.T, generator.uniform(50, 600, count)))
    start = truth + generator.normal(0, 0.05, truth.shape)
    roots = 0.003 * (np.eye(3) + np.tril(generator.uniform(-0.5, 0.5, (len(lines), 3, 3))))
    errors = np.einsum("bij,bj->bi", roots, generator.standard_normal((len(lines), 3)))
    vectors = truth[lines[:, 1]] - truth[lines[:, 0]] + errors

    with open(stations_path, "w") as file:
        file.write(_dna_header("STN", count))
        for number, position in enumerate(start):
            values = "".join(f"{value:20.4f}" for value in position)
            file.write(f"P{number:<19}{'FFF' if number else 'CCC'} XYZ{values}\n")
    with open(measurements_path, "w") as file:
        file.write(_dna_header("MSR", len(lines)))
        for (first, second), vector, root in zip(lines, vectors, roots, strict=True):
            scales = f"{1:10.2f}" * 4
            file.write(f"G P{first:<19}P{second:<39}{scales}{'GDA2020':>20}{'01.01.2020':>20}\n")
            for axis, row in enumerate(root @ root.T):
                triangle = "".join(f"{value:20.13e}" for value in row[: axis + 1])
                file.write(f"{vector[axis]:82.4f}{triangle}\n")


def _dna_header(kind, count):
    return f"!#=DNA 3.01 {kind}{'01.01.2020':>14}{'GDA2020':>14}{'01.01.2020':>14}{count:10}\n"
