"""The result of a combination."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from frames.core.points import Points
from frames.core.result import Result
from frames.helmert.transformation import Helmert
from frames.leastsquares.statistics import Summary
from frames.realisation.combination.datum import DatumChoice
from frames.realisation.combination.series import ResidualSeries, series_dataset
from frames.realisation.combination.velocity_noise import VelocityNoise
from frames.stations.discontinuities import Discontinuities
from frames.stations.postseismic import PostSeismic
from frames.support.arrays import Floats, Indices
from frames.support.errors import counted
from frames.support.files import PathLike

if TYPE_CHECKING:
    from xarray import Dataset

# Of the positions that fail their test, so many are listed. All are counted.
MOST_OUTLIERS = 200


class CombinationStatistics(Summary):
    """The figures of every adjustment, and how many positions that take part fail their test."""

    flagged: int


class Part(NamedTuple):
    """One solution, position series or tie in a combination.

    ``transformation`` takes it to the combined frame. ``scatter`` is the root mean square of its
    residuals east, north and up in metres, and ``factor`` what its covariance was multiplied by.
    """

    name: str
    stations: int
    transformation: Helmert
    factor: float
    redundancy: float
    scatter: Floats


class Residual(NamedTuple):
    """One station in one solution or tie: combined minus given, east, north and up in metres."""

    source: str
    name: str
    values: Floats
    test: float
    critical: float


class RejectedPosition(NamedTuple):
    """A position that was left out: combined minus given, and the test that it failed."""

    source: str
    name: str
    epoch: float
    values: Floats
    test: float


class Jump(NamedTuple):
    """A step that was found: after minus before, east, north and up in metres, and its sigmas."""

    name: str
    epoch: float
    size: Floats
    sigmas: Floats


@dataclass(frozen=True)
class CombinationRecord:
    """What the report of a combination needs beyond the result's own members."""

    choice: DatumChoice
    post_seismic: PostSeismic | None
    # The first and last epoch of the solutions, if they have any.
    span: tuple[float, float] | None
    factors_estimated: bool
    # The solutions that are position series, and those whose weight was stated.
    series_inputs: Sequence[int]
    scaled_inputs: Sequence[int]
    # The parameters whose unreported constraints were removed from any solution.
    unreported: tuple[str, ...]
    eliminated: Mapping[str, int]
    rejecting: bool
    jump_alpha: float | None
    # How many kept positions each segment has.
    counts: Indices
    outlier_epochs: Sequence[float]
    tie_residuals: Sequence[Residual]
    # Names, and combined minus reference: east, north and up, then any velocities.
    against_reference: tuple[tuple[str, ...], Floats] | None
    noise: VelocityNoise | None
    seasonal_sigmas: Floats | None
    series: ResidualSeries


@dataclass(frozen=True, eq=False, repr=False)
class Combination(Result[CombinationRecord]):
    """Solutions and ties in one frame.

    Attributes
    ----------
    points
        A row for each segment of each station, without seasonal or post-seismic motion.
    statistics
        Under the stated sigmas, before any variance factor.
    solutions, ties
        Each one's parameters, variance factor and scatter.
    stations
        Those that define the datum.
    residuals
        For each row of ``points``, the root mean square of its residuals east, north and up in
        metres; NaN if only a tie holds it.
    redundancy
        One number for each of ``solutions``, and then of ``ties``.
    outliers, rejected
        The worst positions that fail their test but take part, and all that were left out.
    jumps, discontinuities
        The jumps that were found; and all that were used, to give to another combination.
    realistic_velocity_sigmas
        For each row, east, north and up in m/yr, under white plus flicker noise. NaN where the
        series is too short, and None without velocities.
    seasonal_terms
        ``(rows, 4, 3)`` metres east, north and up, or None: the factors of the annual cosine and
        sine, then the semi-annual ones. Their phase is zero on 1 January.
    """

    points: Points
    statistics: CombinationStatistics
    solutions: tuple[Part, ...]
    ties: tuple[Part, ...]
    stations: tuple[str, ...]
    residuals: Floats
    redundancy: Floats
    outliers: tuple[Residual, ...]
    warnings: tuple[str, ...]
    rejected: tuple[RejectedPosition, ...]
    jumps: tuple[Jump, ...]
    discontinuities: Discontinuities
    realistic_velocity_sigmas: Floats | None
    seasonal_terms: Floats | None

    _record: CombinationRecord
    _report = "combine"

    def __repr__(self) -> str:
        solutions = counted(len(self.solutions), "solution")
        return f"<Combination of {solutions}: {counted(len(self.points), 'point')}>"

    def series(self) -> Dataset:
        """Each station's residuals and each solution's parameters over time.

        Returns
        -------
        xarray.Dataset
            What ``--series`` writes, along ``time``, ``station`` and ``component``.
        """
        transformations = [part.transformation for part in self.solutions]
        return series_dataset(self._record.series, transformations, self.points.frame)

    def save_jumps(self, path: PathLike) -> None:
        """Write `discontinuities` as a SINEX list, to edit and give to another combination.

        Parameters
        ----------
        path
            The file, which is written whole or not at all.

        Raises
        ------
        InputError
            If a station's name does not fit the format's four characters.
        """
        from frames.formats.station_files.discontinuities import write_jump_list

        write_jump_list(self.discontinuities, path)
