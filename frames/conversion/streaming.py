"""A transformation of more points than memory holds, a part at a time, here or on a cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from frames.conversion.findings import Findings
from frames.conversion.plan import Plan
from frames.conversion.planning.planner import make_plan
from frames.conversion.request import Request
from frames.conversion.transform import Transformed
from frames.core.points import Points
from frames.support.errors import counted
from frames.support.options import command_spelling, in_command
from frames.support.progress import progress

_SHOWN = 10


class Stream:
    """One plan, made from the ``first`` part, for all the parts. ``client`` is Dask's, or None."""

    def __init__(
        self, first: Points, request: Request, client: Any = None, *, native: bool = False
    ) -> None:
        self._first, self._client = first, client
        self._plan = make_plan(first, request, native=native)
        self._findings = Findings()
        self._sample = first
        self._count = 0

    def whole(self) -> Transformed:
        """The result, if the first part is the only one."""
        ((result, findings),) = self._results([self._first])
        warnings = self._plan.announce(result, findings)
        return Transformed(result, self._first, self._plan, warnings)

    def parts(self, rest: Iterable[Points]) -> Iterator[Points]:
        """The first part and the rest, transformed, in order."""
        with progress("transforming") as show:
            for result, findings in self._results(chain([self._first], rest)):
                if self._count == 0:
                    self._sample = result.select(range(min(_SHOWN, len(result))))
                yield result
                self._findings.merge(findings)
                self._count += len(result)
                show(counted(self._count, "point"))

    def summary(self) -> Transformed:
        """After `parts`: the warnings of them all, their count, and the first few points."""
        warnings = self._plan.announce(self._sample, self._findings)
        return Transformed(self._sample, self._first, self._plan, warnings, self._count)

    def _results(self, parts: Iterable[Points]) -> Iterator[tuple[Points, Findings]]:
        if self._client is None:
            yield from map(self._plan.run, parts)
            return
        ahead = max(sum(self._client.nthreads().values()), 1) + 1
        waiting: deque[Any] = deque()
        for points in parts:
            waiting.append(self._client.submit(_run, self._plan, points, in_command(), pure=False))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _run(plan: Plan, points: Points, for_command: bool) -> tuple[Points, Findings]:
    """On a worker, whose messages must spell options as the client's do."""
    with command_spelling(for_command):
        return plan.run(points)
