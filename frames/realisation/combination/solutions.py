"""Going through many solutions one at a time, here or on the workers of a Dask cluster."""

from __future__ import annotations

import os
import re
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from frames.core.points import Points, as_points, origin_of
from frames.formats.dispatch import read
from frames.stations.constraints import FreeSolution, remove_constraints
from frames.stations.identity import geocentric_points
from frames.support.errors import FramesWarning, InputError, warn
from frames.support.progress import progress

_Result = TypeVar("_Result")
# The filters of warnings are shared by all threads, so only one may swap them at a time.
_READING = threading.Lock()


@dataclass(frozen=True)
class Member:
    """One solution of a series: its place, its name in messages, and a path or the points."""

    index: int
    label: str
    source: str | Points
    keep_constraints: bool

    def read(self) -> tuple[Points, list[str]]:
        """The points as they are given, and the warnings that reading them gave."""
        if isinstance(self.source, Points):
            points, notices = self.source, []
        else:
            with _READING, warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FramesWarning)
                points = as_points(read(self.source))
            notices = [str(each.message) for each in caught if each.category is FramesWarning]
        points.index([])  # Refuses repeated names.
        return geocentric_points(points, "combining"), notices

    def free(self) -> FreeSolution:
        return remove_constraints(self.read()[0], keep=self.keep_constraints)


def members(sources: Any, noun: str, keep_constraints: bool) -> list[Member]:
    """Members from paths, points or results. A path is read anew whenever it is needed."""
    if isinstance(sources, str | os.PathLike) or hasattr(sources, "points"):
        sources = [sources]
    found = []
    for index, source in enumerate(sources):
        if isinstance(source, str | os.PathLike):
            label = content = os.fspath(source)
        else:
            content = as_points(source)
            origin = origin_of(content)
            label = origin.path if origin else f"{noun} {index + 1}"
        found.append(Member(index, label, content, keep_constraints))
    paths: set[str] = set()
    for member in found:
        if isinstance(member.source, str) and "\0" not in member.source:
            if (path := os.path.realpath(member.source)) in paths:
                raise InputError(f"{member.label} is given twice, and would count twice; drop one")
            paths.add(path)
    return found


@dataclass(frozen=True)
class Series:
    """The solutions, and the Dask client to spread them over, if any."""

    members: Sequence[Member]
    client: Any = None

    def each(
        self, title: str, task: Callable[[Member, Any], _Result], shared: Any
    ) -> Iterator[_Result]:
        """The results of a task for every solution, in order, with only a few held at a time."""
        results = (task(member, shared) for member in self.members)
        with progress(title) as show:
            for done, result in enumerate(
                results if self.client is None else self._spread(task, shared)
            ):
                show(f"{done + 1} of {len(self.members)} solutions")
                yield result

    def _spread(self, task: Callable[[Member, Any], _Result], shared: Any) -> Iterator[_Result]:
        import dask.config

        # A task's result, unlike scattered data, can be made again when its worker is lost.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            common = self.client.submit(_same, shared, pure=False)
        ahead = 2 * max(sum(self.client.nthreads().values()), 1)
        waiting: deque[Any] = deque()
        for member in self.members:
            if isinstance(member.source, str):
                member = replace(member, source=os.path.abspath(member.source))
            waiting.append(self.client.submit(task, member, common, pure=False))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def warn_once_each(notices: Iterable[str]) -> list[str]:
    """Issue the solutions' warnings, with one for all that differ only in file and figures."""
    alike: dict[str, list[str]] = {}
    for notice in dict.fromkeys(notices):
        cause = re.sub(r"[\d,.]", "", notice.partition(": ")[2] or notice)
        alike.setdefault(cause, []).append(notice)
    return [
        warn(f"{first} (likewise for {len(rest):,} more)" if rest else first)
        for first, *rest in alike.values()
    ]


def _same(value: _Result) -> _Result:
    return value
