"""The figures of an alignment and of a combination, named for type checkers."""

from __future__ import annotations

from frames.core.result import Statistics


class RealisationStatistics(Statistics):
    """The counts, the square sum and the global test. ``sigma0`` is None without redundancy."""

    observations: int
    unknowns: int
    defect: int
    dof: int
    vtpv: float
    sigma0: float | None
    global_test: Statistics | None


class CombinationStatistics(RealisationStatistics):
    """Those, and how many of the positions that take part fail their test."""

    flagged: int
