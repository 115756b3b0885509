"""A transformation of more points than memory holds, a part at a time, here or on a cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from frames.conversion.domain import sample_of
from frames.conversion.pipeline import Pipeline, Transformed
from frames.conversion.planning.planner import pipeline_for
from frames.conversion.request import Request
from frames.conversion.timing import dated
from frames.core.findings import Findings
from frames.core.points import Points, evolve
from frames.geodesy.epochs import decimal_years
from frames.support.arrays import Floats
from frames.support.errors import InputError, counted
from frames.support.options import command_spelling, in_command
from frames.support.progress import progress

_SHOWN = 10


class _OtherRouteError(Exception):
    """A later part would not get the pipeline of the first."""


class Stream:
    """One pipeline for all the parts: the one that they would get together.

    ``client`` is Dask's, or None. ``native`` is as for `pipeline_for`.
    """

    def __init__(self, request: Request, client: Any = None, *, native: bool = False) -> None:
        self._request, self._client, self._native = request.checked(), client, native
        given = self._request.epoch, self._request.to_epoch
        self._epoch, self._to_epoch = (None if x is None else decimal_years(x) for x in given)

    def whole(self, points: Points) -> Transformed:
        """The result of a job that has one part."""
        pipeline = self._pipeline(points := dated(points, self._epoch))
        ((result, findings),) = self._results(pipeline, [points])
        warnings = pipeline.announce(result, findings)
        return Transformed(result, points, pipeline, self._to_epoch, warnings)

    def in_parts(
        self, read: Callable[[], Iterable[Points]], write: Callable[[Iterable[Points]], object]
    ) -> Transformed:
        """Write all the parts, and give their warnings, their count and the first few points.

        The first part nearly always shows the route of all. If it does not, the job starts again
        with a sample of every part, so ``write`` must leave nothing behind when it is stopped.
        """

        def parts() -> Iterator[Points]:
            return (dated(part, self._epoch) for part in read())

        def checked(pipeline: Pipeline, later: Iterator[Points]) -> Iterator[Points]:
            for part in later:
                if not pipeline.holds(part, self._to_epoch):
                    raise _OtherRouteError
                yield part

        first = next(later := parts())
        try:
            try:
                pipeline = self._pipeline(first)
            except InputError:  # What is refused for one place may be clear for all.
                raise _OtherRouteError from None
            return self._written(pipeline, first, checked(pipeline, later), write)
        except _OtherRouteError:
            pipeline = self._pipeline(_sample_of_all(first, parts()))
        return self._written(pipeline, next(later := parts()), later, write)

    def _pipeline(self, points: Points) -> Pipeline:
        return pipeline_for(points, self._request, self._to_epoch, native=self._native)

    def _written(
        self,
        pipeline: Pipeline,
        first: Points,
        later: Iterator[Points],
        write: Callable[[Iterable[Points]], object],
    ) -> Transformed:
        findings, shown, count = Findings(), first, 0

        def results(show: Callable[[str], None]) -> Iterator[Points]:
            nonlocal shown, count
            for result, own in self._results(pipeline, chain([first], later)):
                shown = shown if count else result.select(slice(_SHOWN))
                yield result
                findings.merge(own)
                show(counted(count := count + len(result), "point"))

        with progress("transforming") as show:
            write(results(show))
        warnings = pipeline.announce(shown, findings)
        return Transformed(shown, first, pipeline, self._to_epoch, warnings, count)

    def _results(
        self, pipeline: Pipeline, parts: Iterable[Points]
    ) -> Iterator[tuple[Points, Findings]]:
        if self._client is None:
            yield from (pipeline.run(points, self._to_epoch) for points in parts)
            return
        ahead = max(sum(self._client.nthreads().values()), 1) + 1
        waiting: deque[Any] = deque()
        for points in parts:
            job = pipeline, points, self._to_epoch, in_command()
            waiting.append(self._client.submit(_run, *job, pure=False))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _sample_of_all(first: Points, parts: Iterable[Points]) -> Points:
    """Some points of every part, under the labels of the first."""
    samples = [sample_of(part, with_extremes=True) for part in parts]
    keys = [
        key for key in ("coordinates", "velocities", "epochs") if getattr(first, key) is not None
    ]
    joined = {key: np.concatenate([getattr(each, key) for each in samples]) for key in keys}
    covariance = first.covariance and first.covariance.take(np.zeros(len(joined[keys[0]]), np.intp))
    return evolve(first, **joined, names=None, covariance=covariance)


def _run(
    pipeline: Pipeline, points: Points, to_epoch: Floats | None, for_command: bool
) -> tuple[Points, Findings]:
    """On a worker, whose messages must spell options as the client's do."""
    with command_spelling(for_command):
        return pipeline.run(points, to_epoch)
