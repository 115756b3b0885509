"""Writing long series of SINEX solutions quickly, for the benchmarks of ``frames combine``."""

import datetime as dt
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))

from tests.realisation import simulated_series, simulation

# So many sets of stations take turns, each lacking one in twenty, as real solutions do.
_SETS = 5


def write_series(folder, stations, count, days, *, dense, jumps=0.0, flickering=0.001):
    """The paths of ``count`` solutions, ``days`` apart, and the network that they observe.

    The share ``jumps`` of the stations jumps once, by five times its scatter along one axis.
    """
    dates, epochs = simulated_series.noons(dt.date(2015, 1, 1), count, days)
    network = simulated_series.Network.simulate(
        0, stations, epochs, flickering=flickering, spread=44
    )
    generator = network.generator
    for station in range(round(jumps * stations)):
        network.add_jump(station, times=5)
    network.local *= generator.uniform(1, 1.5, (count, 1))
    coordinates, basis = network.coordinates(), simulation.motions(network.positions)
    shared = 0.0003 * generator.normal(size=(3 * stations, 5))
    sets = [np.flatnonzero(np.arange(stations) % 20 != each) for each in range(_SETS)]
    sigmas = np.sqrt(np.diagonal(network.blocks(), axis1=1, axis2=2))
    matrices = [""] * _SETS
    if dense:
        covariance = shared @ shared.T
        for row, block in enumerate(network.blocks()):
            covariance[3 * row : 3 * row + 3, 3 * row : 3 * row + 3] += block
        sigmas = np.sqrt(np.diagonal(covariance)).reshape(-1, 3)
        places = [(3 * rows[:, None] + np.arange(3)).ravel() for rows in sets]
        matrices = [_matrix(covariance[np.ix_(each, each)]) for each in places]
    paths = []
    for index, date in enumerate(dates):
        shifts = basis @ simulation.frame_error(generator) + dense * shared @ generator.normal(
            size=5
        )
        rows, values = sets[index % _SETS], coordinates[:, index] + shifts.reshape(-1, 3)
        paths.append(Path(folder, f"{date:%Y%j}.snx"))
        paths[-1].write_text(
            _solution(network, date, rows, values, sigmas, matrices[index % _SETS])
        )
    return paths, network


def _matrix(covariance):
    lines = ["+SOLUTION/MATRIX_ESTIMATE L COVA"]
    for row, values in enumerate(covariance.tolist()):
        for column in range(0, row + 1, 3):
            numbers = "".join(
                f" {value:21.14E}" for value in values[column : min(column + 3, row + 1)]
            )
            lines.append(f" {row + 1:5d} {column + 1:5d}{numbers}")
    return "\n".join([*lines, "-SOLUTION/MATRIX_ESTIMATE L COVA", ""])


def _solution(network, date, rows, values, sigmas, matrix):
    start, noon, end = (f"{date:%y:%j}:{second:05d}" for second in (0, 43200, 86370))
    sites, spans, estimates = [], [], []
    for row, position, own in zip(rows, values[rows].tolist(), sigmas[rows].tolist(), strict=True):
        name = network.names[row]
        place = "  0  0  0.0   0  0  0.0     0.0"
        sites.append(f" {name}  A {10000 + row}M001 P {'simulated':22} {place}")
        spans.append(f" {name}  A    1 P {start} {end} {noon}")
        for axis, value, sigma in zip("XYZ", position, own, strict=True):
            label = f"{len(estimates) + 1:5d} STA{axis}   {name}  A    1 {noon} m    2"
            estimates.append(f" {label} {value:21.14E} {sigma:11.5E}")
    lines = [f"%=SNX 2.02 SIM {end} SIM {start} {end} P {len(estimates):05d} 2 S"]
    blocks = {"SITE/ID": sites, "SOLUTION/EPOCHS": spans, "SOLUTION/ESTIMATE": estimates}
    for title, content in blocks.items():
        lines += [f"+{title}", *content, f"-{title}"]
    return "\n".join(lines) + f"\n{matrix}%ENDSNX\n"
