"""Simulated time series with flicker noise, seasons, outliers and jumps.

Run as a module, this writes the manual's sample series.
"""

import datetime as dt
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyproj
import scipy.fft

from frames import Points
from tests.realisation import simulation

# East, north and up, against the noise in plan.
AXES = np.array([1.0, 1.0, 3.0])


def flicker(count, generator, columns=3):
    """White noise of unit variance, integrated by one half (Hosking's recursion) since long ago."""
    size = 4 * count
    response = np.cumprod(np.append(1.0, 1 - 0.5 / np.arange(1, size)))
    length = scipy.fft.next_fast_len(2 * size, real=True)
    spectrum = scipy.fft.rfft(generator.normal(size=(columns, size)), length)
    return scipy.fft.irfft(spectrum * scipy.fft.rfft(response, length), length)[
        :, size - count : size
    ].T


def noise(count, generator, white=0.001, flickering=0.001):
    return AXES * (
        white * generator.normal(size=(count, 3)) + flickering * flicker(count, generator)
    )


def scatter(values):
    """The root mean square of each column about its straight line."""
    line = np.vander(np.linspace(-1, 1, len(values)), 2)
    return np.sqrt(np.mean((values - line @ np.linalg.lstsq(line, values)[0]) ** 2, axis=0))


def horizons(positions):
    """``(n, 3, 3)``: the rows are east, north and up."""
    lon, lat, _ = np.radians(
        pyproj.Transformer.from_crs(4978, 4979, always_xy=True).transform(*positions.T)
    )
    east = np.column_stack([-np.sin(lon), np.cos(lon), 0 * lon])
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.stack([east, np.cross(up, east), up], axis=1)


def seasons(epochs, terms):
    """``terms`` are ``(4, 3)``: annual cosine and sine, then semi-annual."""
    phase = 2 * np.pi * epochs
    return (
        np.column_stack([np.cos(phase), np.sin(phase), np.cos(2 * phase), np.sin(2 * phase)])
        @ terms
    )


@dataclass
class Network:
    """Stations over time. ``local`` has each one's departures from its linear motion."""

    generator: np.random.Generator
    names: list
    positions: np.ndarray
    velocities: np.ndarray
    epochs: np.ndarray
    local: np.ndarray
    seasonal: np.ndarray
    # Station to (epoch, size), and (station, index of the epoch) pairs.
    jumps: dict = field(default_factory=dict)
    outliers: set = field(default_factory=set)

    @classmethod
    def simulate(cls, seed, stations, epochs, *, flickering=0.001, seasonal=0.0, spread=20.0):
        generator = np.random.default_rng(seed)
        names, positions = simulation.stations(stations, generator, spread)
        velocities = generator.normal(size=(stations, 3)) * 0.02
        local = np.array([noise(len(epochs), generator, flickering=flickering) for _ in names])
        terms = seasonal * generator.normal(size=(stations, 4, 3)) * AXES * [[1], [1], [0.4], [0.4]]
        return cls(generator, names, positions, velocities, epochs, local, terms)

    def add_jump(self, station, times=3.0):
        """A step along one axis, of so many times the scatter there, in the middle 80 %."""
        count, axis = len(self.epochs), self.generator.integers(3)
        first = self.generator.integers(count // 10, count - count // 10)
        size = (
            np.eye(3)[axis] * times * scatter(self.local[station]) * self.generator.choice([-1, 1])
        )
        self.local[station, first:] += size
        self.jumps[self.names[station]] = (self.epochs[first - 1 : first + 1].mean(), size)

    def add_outliers(self, count, size=0.03):
        while len(self.outliers) < count:
            place = tuple(int(self.generator.integers(n)) for n in self.local.shape[:2])
            if place not in self.outliers:
                direction = self.generator.normal(size=3)
                self.local[place] += AXES * size * direction / np.linalg.norm(direction)
                self.outliers.add(place)

    def coordinates(self):
        """``(stations, epochs, 3)``, all in the true frame."""
        local = self.local + [seasons(self.epochs, terms) for terms in self.seasonal]
        linear = self.positions[:, None] + (self.epochs - 2020)[:, None] * self.velocities[:, None]
        return linear + local @ horizons(self.positions)

    def blocks(self):
        turn = horizons(self.positions)
        return turn.swapaxes(1, 2) @ np.diag((0.001 * AXES) ** 2) @ turn

    def solutions(self, dense=False):
        """One for each epoch, each in a frame of its own."""
        basis, blocks = simulation.motions(self.positions), self.blocks()
        covariance = blocks
        if dense:
            datum = basis / np.linalg.norm(basis, axis=0)
            covariance = 1e-4 * datum @ datum.T
            covariance += Points(None, self.positions, covariance=blocks).covariance.dense()
        draft = Points(self.names, self.positions, covariance=covariance)
        for epoch, coordinates in zip(self.epochs, self.coordinates().swapaxes(0, 1), strict=True):
            shifts = (basis @ simulation.frame_error(self.generator)).reshape(-1, 3)
            yield draft.replace(coordinates=coordinates + shifts, epochs=epoch)

    def series(self, station):
        count = len(self.epochs)
        blocks = np.broadcast_to(self.blocks()[station], (count, 3, 3))
        names, coordinates = [self.names[station]] * count, self.coordinates()[station]
        return Points(names, coordinates, covariance=blocks, epochs=self.epochs)

    def reference(self):
        return Points(
            self.names, self.positions, velocities=self.velocities, epochs=2020, frame="TRUTH"
        )


def noons(first, count, days=1):
    """Dates, and their noons as decimal years."""
    dates = [first + dt.timedelta(days * index) for index in range(count)]
    lengths = [dt.date(day.year, 12, 31).timetuple().tm_yday for day in dates]
    years = [
        day.year + (day.timetuple().tm_yday - 0.5) / n
        for day, n in zip(dates, lengths, strict=True)
    ]
    return dates, np.array(years)


def txyz2(name, dates, series):
    """The text of NGL's geocentric layout."""
    lines = []
    for day, year, place, block in zip(
        dates, series.epochs, series.coordinates, series.covariance.blocks(), strict=True
    ):
        sigmas = np.sqrt(np.diag(block))
        correlations = (block / sigmas / sigmas[:, None])[[0, 1, 0], [1, 2, 2]]
        numbers = (
            [f"{v:.4f}" for v in place]
            + [f"{v:.5f}" for v in sigmas]
            + [f"{v:.3f}" for v in correlations]
        )
        lines.append(f"{name} {day:%y%b%d} {year:.4f} {' '.join(numbers)} 0".upper())
    return "\n".join(lines) + "\n"


def sample():
    """Five years of one station, every third day, with a jump on 2022-03-15 and three outliers."""
    dates, epochs = noons(dt.date(2019, 1, 1), 609, days=3)
    network = Network.simulate(4, 1, epochs, flickering=0.0007, seasonal=0.001, spread=1.0)
    network.velocities[0] = [0.020, 0.015, 0.0] @ horizons(network.positions)[0]
    network.local[0, np.array(dates) >= dt.date(2022, 3, 15)] += [0.008, -0.005, 0.015]
    network.add_outliers(3, size=0.015)
    return txyz2("DEMO", dates, network.series(0))


if __name__ == "__main__":
    (Path(__file__).parents[2] / "docs/examples/series-DEMO.txyz2").write_text(sample())
