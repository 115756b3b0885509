"""Running a program by whichever means is quickest for the number of points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from frames.conversion.fast import arrays
from frames.conversion.fast.program import Job, Outcome, Program
from frames.support.arrays import Floats, Indices, map_chunks, read_only

# Fewer points than this are done before the compiled loop would have loaded.
THRESHOLD = 100_001
_CHUNK = 2**16
# Each point's Jacobian, and the years by which its velocity moves it first, if it does.
Map = tuple[Floats, Floats | None]


def run(program: Program, job: Job) -> Outcome:
    """The job's outcome. If it counts a faulty point, nothing else in it can be used."""
    if len(job.coordinates) < THRESHOLD:
        return arrays.run(program, job)
    return compiled(program, job)


def compiled(program: Program, job: Job) -> Outcome:
    """By the compiled loop, on every core."""
    from frames.conversion.fast.kernel import transform_rows

    count = len(job.coordinates)
    coordinates = np.empty((count, 3))
    velocities = None if job.velocities is None else np.empty((count, 3))
    jacobian = np.empty((count, 3, 3)) if job.with_jacobian else None
    epochs = np.broadcast_to(job.epochs, count)
    years = np.broadcast_to(0.0 if job.years is None else job.years, count)

    def work(part: slice) -> Indices:
        motion = None
        if job.velocities is not None and velocities is not None:
            motion = _flat(job.velocities[part]), _flat(years[part]), velocities[part].ravel()
        return transform_rows(
            (program.source, program.target, program.terms, program.limits),
            program.mercator,
            _flat(job.coordinates[part]),
            _flat(epochs[part]),
            coordinates[part].ravel(),
            motion,
            None if jacobian is None else jacobian[part].ravel(),
        )

    tallies = np.sum(map_chunks(work, count, _CHUNK), axis=0)
    return Outcome(coordinates, tallies, velocities, jacobian)


def sandwiched(blocks: Floats, maps: Sequence[Map], *, whole: bool) -> Floats:
    """`kernel.sandwich_rows` for each map in turn: the ``whole`` blocks, or their diagonals.

    A part goes through all the maps at once, so that no blocks in between are kept.
    """
    from frames.conversion.fast import kernel

    result = np.empty(blocks.shape if whole else blocks.shape[:2])

    def work(part: slice) -> None:
        given = np.ascontiguousarray(blocks[part])
        for number, (jacobian, years) in enumerate(maps, 1):
            last = number == len(maps)
            loop = kernel.sandwich_diagonals if last and not whole else kernel.sandwich_rows
            elapsed = np.zeros(len(given)) if years is None else years[part]
            mapped = result[part] if last else np.empty(given.shape)
            loop(jacobian[part], _flat(elapsed), read_only(given), mapped)
            given = mapped

    map_chunks(work, len(blocks), _CHUNK if len(maps) == 1 else _CHUNK // 8)
    return result


def _flat(values: Floats) -> Floats:
    """One kind of array for every caller, so that the loop is compiled once."""
    return read_only(np.ravel(values))
