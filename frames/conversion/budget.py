"""The error budget of a transformation: what the points, their motion and each step contribute."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from frames.conversion.pipeline import Pipeline, Transformed
from frames.conversion.steps.step import Run, Step, parts_of, through
from frames.core.covariance import sandwich
from frames.core.points import Points, evolve
from frames.geodesy.coordinate_systems import Geocentric
from frames.geodesy.ellipsoid import horizon_at
from frames.stations.motion import has_segments
from frames.support.arrays import Floats
from frames.support.errors import collected_warnings

# So many points, evenly chosen, stand for a larger job.
_SAMPLE = 200


@dataclass(frozen=True)
class Budget:
    """Root mean square sigmas in metres, over ``count`` points and along each of ``axes``.

    The squares of the ``shares`` add up to those of the ``total``. The velocities' share is
    negative if moving the points takes them nearer to the epoch at which they are best known.
    """

    axes: tuple[str, ...]
    shares: Sequence[tuple[str, Floats]]
    total: Floats | None
    count: int


def error_budget(result: Transformed) -> Budget:
    """Each share is what comes out when the pipeline is run with that uncertainty alone."""
    points, pipeline, to_epoch = result.given, result.pipeline, result.to_epoch
    if len(points) > _SAMPLE and not has_segments(points):
        rows = np.linspace(0, len(points) - 1, _SAMPLE).astype(np.intp)
        points = points.select(rows)
        to_epoch = to_epoch[rows] if to_epoch is not None and to_epoch.ndim else to_epoch

    def variances(start: Points, steps: Sequence[Step]) -> Floats | None:
        with collected_warnings(hold=True):
            return _mean_variances(through(steps, start, Run(to_epoch)), pipeline)

    if not len(points) or (total := variances(points, pipeline.steps)) is None:
        return Budget((), (), None, len(points))
    shares = []
    if points.covariance is not None:
        positions = evolve(points, covariance=points.position_covariance)
        own = variances(positions, pipeline.bare.steps)
        shares.append(("the points", own))
        if to_epoch is not None and points.covariance.width > points.dimension:
            moving = variances(points, pipeline.bare.steps)
            if own is not None and moving is not None and (moving != own).any():
                shares.append(("their velocities", moving - own))
    for part in parts_of(pipeline.steps):
        if part.adds_error:
            alone = [step.with_parts(partial(_exact_unless, part)) for step in pipeline.steps]
            shares.append((str(part), variances(evolve(points, covariance=None), alone)))
    sigmas = [(name, _signed_root(share)) for name, share in shares if share is not None]
    axes = ("x", "y", "z") if pipeline.target.system is None else ("east", "north", "up")
    return Budget(axes[: len(total)] if len(total) > 1 else ("h",), sigmas, total**0.5, len(points))


def _exact_unless(chosen: Step, step: Step) -> Step:
    return step if step is chosen else step.exact()


def _mean_variances(points: Points, pipeline: Pipeline) -> Floats | None:
    covariance, system = points.position_covariance, pipeline.target.system
    if covariance is None:
        return None
    blocks = covariance.blocks()
    if isinstance(system, Geocentric):
        blocks = sandwich(horizon_at(points.coordinates, system.ellipsoid), blocks)
    return np.maximum(np.diagonal(blocks, axis1=1, axis2=2).mean(axis=0), 0.0)


def _signed_root(variances: Floats) -> Floats:
    return np.sign(variances) * np.sqrt(np.abs(variances))
