"""From a finished stack to the result that a user gets."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from frames.core.attachments import Attachment
from frames.core.covariance import DenseCovariance, sandwich
from frames.core.points import Points, attach, detach, evolve, reference_of
from frames.datum.similarity import choose_parameters, is_rate, is_translation
from frames.geodesy.ellipsoid import horizon_at
from frames.geodesy.reference import Reference
from frames.geodesy.units import MM
from frames.helmert.model import POSITION_VECTOR
from frames.helmert.transformation import Helmert
from frames.leastsquares import statistics
from frames.realisation.combination.result import (
    MOST_OUTLIERS,
    Combination,
    CombinationRecord,
    CombinationStatistics,
    Jump,
    Part,
    RejectedPosition,
    Residual,
)
from frames.realisation.combination.screening import SeriesScreening
from frames.realisation.combination.series import ResidualSeries
from frames.realisation.combination.stacking import Stack, StackProblem
from frames.realisation.combination.unknowns import UNKNOWN_SEASONAL, VELOCITY_SPAN
from frames.realisation.combination.velocity_noise import velocity_noise
from frames.realisation.reference import local_differences
from frames.realisation.time_series.noise import LEAST_EPOCHS
from frames.realisation.time_series.trajectory import SEASONAL_TERMS
from frames.stations.discontinuities import Discontinuities, Interval
from frames.stations.identity import UNKNOWN_VELOCITY, station_names
from frames.stations.motion import moved
from frames.support.arrays import Floats, Indices, chunks, read_only
from frames.support.errors import listing, warn
from frames.support.options import option

# The error, in metres, of the linear model that is worth a warning.
_NONLINEAR = 0.2 * MM


class StackSummary:
    """Everything that is derived from the last estimate."""

    def __init__(self, problem: StackProblem, stacked: Stack, screening: SeriesScreening) -> None:
        self._problem, self._stacked, self._screening = problem, stacked, screening
        self._inventory, self._unknowns = problem.inventory, stacked.model.equations.unknowns
        self._kept = stacked.model.equations.kept
        self._horizon = horizon_at(self._unknowns.draft.coordinates)
        self._residuals = self._local(stacked.fit.residuals)
        self._tests, self._limits = screening.tests(stacked.fit)
        identities = [station.identity for station in problem.stations]
        self._station_names = station_names(identities, [""] * len(identities))

    def result(self, confidence: float, show: Callable[[str], None]) -> Combination:
        """The result, as yet without its warnings."""
        problem, stacked, inventory = self._problem, self._stacked, self._inventory
        noise = velocity_noise(problem, stacked, show) if problem.moving else None
        points, parts = self._points(), self._parts()
        count = sum(not each.tie for each in inventory.solutions)
        failing = np.flatnonzero(self._tests > self._limits)
        excess = self._tests[failing] / self._limits[failing]
        worst = failing[np.argsort(-excess, kind="stable")[:MOST_OUTLIERS]]
        counted = self._kept & ~inventory.tie
        counts, scatter = self._scatter(self._unknowns.segment, counted, len(points))
        seasonal_terms, seasonal_sigmas = self._seasons()
        self._warn(parts)
        solutions = list(enumerate(inventory.solutions))
        unreported = {name for _, each in solutions for name in {*each.free} - {*each.parameters}}
        record = CombinationRecord(
            choice=problem.choice,
            post_seismic=problem.post_seismic,
            span=(inventory.first_epoch, inventory.last_epoch) if inventory.dated else None,
            factors_estimated=stacked.factors_estimated,
            series_inputs=[index for index, each in solutions if each.series],
            scaled_inputs=[index for index, each in solutions if each.scale is not None],
            unreported=choose_parameters(unreported, 3),
            eliminated=inventory.eliminated,
            rejecting=self._screening.reject,
            jump_alpha=self._screening.jump_alpha,
            counts=counts,
            outlier_epochs=self._epochs()[worst].tolist(),
            tie_residuals=list(map(self._residual, np.flatnonzero(inventory.tie).tolist())),
            against_reference=self._against_reference(points),
            noise=noise,
            seasonal_sigmas=seasonal_sigmas,
            series=self._series(count),
        )
        return Combination(
            points=points,
            statistics=self._statistics(confidence, len(failing)),
            solutions=tuple(parts[:count]),
            ties=tuple(parts[count:]),
            stations=tuple(points.names[row] for row in np.flatnonzero(stacked.model.datum.chosen)),
            residuals=read_only(scatter),
            redundancy=read_only(stacked.fit.redundancy),
            outliers=tuple(map(self._residual, worst)),
            warnings=(),
            rejected=self._rejections(),
            jumps=self._jumps(),
            discontinuities=self._discontinuities(),
            realistic_velocity_sigmas=None if noise is None else read_only(noise.sigmas),
            seasonal_terms=seasonal_terms,
            _record=record,
        )

    def _local(self, vectors: Floats) -> Floats:
        """A vector for each row of the inventory, as east, north and up."""
        local = np.empty(vectors.shape)
        for part in chunks(len(vectors)):
            horizon = self._horizon[self._unknowns.segment[part]]
            np.einsum("nij,nj->ni", horizon, vectors[part], out=local[part])
        return local

    def _epochs(self) -> Floats:
        epochs = self._inventory.epochs
        return epochs if self._inventory.dated else np.full(len(epochs), np.nan)

    def _scatter(self, groups: Indices, counted: np.ndarray, size: int) -> tuple[Indices, Floats]:
        """Each group's count of rows, and the root mean square of their residuals."""
        counts = np.bincount(groups[counted], minlength=size)
        sums = [np.bincount(groups[counted], axis**2, size) for axis in self._residuals[counted].T]
        return counts, np.sqrt(np.column_stack(sums) / np.where(counts, counts, np.nan)[:, None])

    def _points(self) -> Points:
        problem, unknowns, estimate = self._problem, self._unknowns, self._stacked.estimate
        draft, width = unknowns.draft, 6 if unknowns.moving else 3
        epochs = np.where(unknowns.weak_segments, unknowns.mean_epochs, problem.epoch)
        design = unknowns.linear_design(np.arange(len(draft)), epochs, width)
        state = (design @ estimate.values).reshape(-1, width)
        reference = self._reference()
        points = evolve(
            draft,
            coordinates=draft.coordinates + state[:, :3],
            velocities=state[:, 3:] if unknowns.moving else None,
            covariance=DenseCovariance(design @ (design @ estimate.covariance).T, width),
            epochs=epochs if self._inventory.dated else None,
            frame=reference.frame,
            crs=reference.crs,
        )
        if not self._inventory.dated:
            blank = ("",) * len(points)
            points = evolve(
                points, columns={**points.columns, "data_start": blank, "data_end": blank}
            )
        points = attach(points, self._inventory.records)
        return points if problem.post_seismic is None else problem.post_seismic.attached(points)

    def _reference(self) -> Reference:
        """That of an input that gives the datum. `combine` drops its name if others do too."""
        choice = self._problem.choice
        if choice.reference is not None and choice.on_positions.parameters:
            return reference_of(choice.reference)
        solutions = [each for each in self._inventory.solutions if not each.tie]
        return min(solutions, key=lambda each: len(each.free)).reference

    def _parts(self) -> list[Part]:
        inventory, fit = self._inventory, self._stacked.fit
        counts, scatter = self._scatter(inventory.solution, self._kept, len(inventory.solutions))
        parts = []
        for index, solution in enumerate(inventory.solutions):
            found = fit.parameters[index]
            transformation = Helmert(
                dimension=3,
                convention=POSITION_VECTOR,
                exact=False,
                epoch=float(inventory.solution_epochs[index]),
                covariance=found.covariance,
                **dict(zip(found.names, found.values.tolist(), strict=True)),
            )
            stations = int(counts[index])
            if solution.series:
                rows = slice(*inventory.starts[index : index + 2])
                stations = len(np.unique(inventory.site[rows]))
            factor, redundancy = self._stacked.estimate.factors[index], fit.redundancy[index]
            parts.append(
                Part(
                    solution.label,
                    stations,
                    transformation,
                    float(factor),
                    float(redundancy),
                    scatter[index],
                )
            )
        return parts

    def _statistics(self, confidence: float, flagged: int) -> CombinationStatistics:
        estimate, unknowns = self._stacked.estimate, self._unknowns
        observations = int(estimate.observations.sum())
        summary = statistics.summarise(
            observations=observations + int(np.count_nonzero(unknowns.prior_weights)),
            unknowns=unknowns.size + observations - int(estimate.ranks.sum()),
            defect=self._stacked.model.datum.defect,
            vtpv=self._stacked.vtpv,
            confidence=confidence,
        )
        return CombinationStatistics(**summary, flagged=flagged)

    def _residual(self, row: int) -> Residual:
        name = self._unknowns.draft.names[self._unknowns.segment[row]]
        test, limit = float(self._tests[row]), float(self._limits[row])
        return Residual(self._inventory.label(row), name, self._residuals[row].copy(), test, limit)

    def _rejections(self) -> tuple[RejectedPosition, ...]:
        epochs, stations = self._epochs(), self._unknowns.station[self._unknowns.segment]
        failed = self._screening.failed
        return tuple(
            RejectedPosition(
                self._inventory.label(row),
                self._station_names[stations[row]],
                float(epochs[row]),
                self._residuals[row].copy(),
                failed[row],
            )
            for row in sorted(failed, key=lambda row: (stations[row], epochs[row], row))
        )

    def _jumps(self) -> tuple[Jump, ...]:
        # A modelled step is whole in the series, while the parameters have taken some noise out.
        kept = self._stacked.estimate.share_left
        return tuple(
            Jump(self._station_names[station], step.epoch, step.size, step.sigmas / kept)
            for station, steps in sorted(self._screening.jumps.items())
            for step in steps
        )

    def _discontinuities(self) -> Discontinuities:
        """Every station is listed, so that a jump that a user takes out stays out."""
        # A list knows no DOMES numbers, so stations that differ only in those share their breaks.
        remarks: dict[tuple[str, str], dict[str, dict[float, str]]] = {}
        for index, station in enumerate(self._problem.stations):
            code, point, _ = station.identity
            own = remarks.setdefault((code.upper(), point or "A"), {"P": {}, "V": {}})
            own["P"] = dict.fromkeys(station.breaks, "") | own["P"]
            own["V"] |= dict.fromkeys(station.velocity_breaks, "")
            for step in self._screening.jumps.get(index, ()):
                own["P"][step.epoch] = "found: E {:+.1f} N {:+.1f} U {:+.1f} mm".format(
                    *step.size / MM
                )
        intervals = {
            key: (*_intervals("P", own["P"]), *_intervals("V", own["V"]))
            for key, own in remarks.items()
        }
        return Discontinuities("the combination's jumps", intervals)

    def _seasons(self) -> tuple[Floats | None, Floats | None]:
        unknowns, estimate = self._unknowns, self._stacked.estimate
        if not unknowns.seasonal:
            return None, None
        terms = unknowns.terms[:, -len(SEASONAL_TERMS) :]
        horizon = np.repeat(self._horizon, len(SEASONAL_TERMS), axis=0)
        values = np.einsum("nij,nj->ni", horizon, estimate.values.reshape(-1, 3)[terms.ravel()])
        blocks = DenseCovariance(estimate.covariance, 3).cross(terms.ravel(), terms.ravel())
        variances = np.diagonal(sandwich(horizon, blocks), axis1=1, axis2=2)
        shape = (*terms.shape, 3)
        return read_only(values.reshape(shape)), np.sqrt(np.maximum(variances, 0)).reshape(shape)

    def _against_reference(self, points: Points) -> tuple[tuple[str, ...], Floats] | None:
        common = self._stacked.model.datum.common
        if common is None:
            return None
        reference = common.reference
        ours = detach(evolve(points, covariance=None), Attachment).select(common.rows)
        if ours.velocities is not None and reference.epochs is not None:
            ours = moved(ours, reference.epochs)
        return reference.names, local_differences(ours, reference)

    def _series(self, count: int) -> ResidualSeries:
        """Of the first ``count`` inputs, which are not ties."""
        inventory, unknowns, estimate = self._inventory, self._unknowns, self._stacked.estimate
        rows = slice(int(inventory.starts[count]))
        first = np.unique(unknowns.station, return_index=True)[1]
        origins = unknowns.linear_design(first, self._problem.epoch, 3) @ estimate.values
        station = unknowns.station[unknowns.segment]
        motion = self._local(self._stacked.fit.adjusted - origins.reshape(-1, 3)[station])
        tests = self._tests.copy()
        tests[list(self._screening.failed)] = list(self._screening.failed.values())
        epochs = inventory.solution_epochs[:count] if inventory.dated else np.full(count, np.nan)
        return ResidualSeries(
            station_names=self._station_names,
            segment_stations=unknowns.station,
            breaks=unknowns.breaks,
            labels=[each.label for each in inventory.solutions[:count]],
            factors=estimate.factors[:count],
            solution_epochs=epochs,
            is_series=np.array([each.series for each in inventory.solutions[:count]]),
            solution=inventory.solution[rows],
            station=station[rows],
            segment=unknowns.segment[rows],
            epochs=self._epochs()[rows],
            residuals=self._residuals[rows],
            motion=motion[rows],
            tests=tests[rows],
            rejected=~self._kept[rows],
        )

    def _warn(self, parts: list[Part]) -> None:
        unknowns, names = self._unknowns, self._station_names
        if weak := [unknowns.draft.names[row] for row in np.flatnonzero(unknowns.weak_segments)]:
            warn(
                f"under {VELOCITY_SPAN} years of data give no velocity for {listing(weak)}; each "
                f"is given at its own epoch, with a velocity drawn to 0 by {UNKNOWN_VELOCITY} m/yr"
            )
        if unknowns.weak_seasons.any():
            short = np.unique(unknowns.station[unknowns.weak_seasons[unknowns.season]])
            warn(
                f"the data do not show the seasons of {listing(names[row] for row in short)}; "
                f"their seasonal terms are drawn to 0 by {UNKNOWN_SEASONAL / MM:g} mm"
            )
        if unsearched := [names[station] for station in self._screening.unsearched]:
            warn(
                f"no jumps were searched for at {listing(unsearched)}, which would take "
                f"{LEAST_EPOCHS} epochs"
            )
        choice, datum = self._problem.choice, self._stacked.model.datum
        jumped = set(unknowns.station[datum.chosen].tolist()) & set(self._screening.jumps)
        if jumped and choice.reference is not None:
            which = listing(names[station] for station in sorted(jumped))
            warn(
                f"jumps were found at {which}, of the datum; the reference is taken to hold for "
                f"the segments of {unknowns.epoch:.2f}. If it does not, use {option('exclude')}"
            )
        self._warn_of_nonlinearity(parts)

    def _warn_of_nonlinearity(self, parts: list[Part]) -> None:
        """The model leaves out a solution's rotations and scale times its shifts."""
        inventory, unknowns = self._inventory, self._unknowns
        shifts = inventory.coordinates - unknowns.draft.coordinates[unknowns.segment]
        shifts = np.maximum(np.abs(shifts), np.abs(shifts - self._stacked.fit.adjusted))
        sizes = np.maximum.reduceat(shifts.max(axis=1), inventory.starts[:-1])
        for index, part in enumerate(parts):
            values = part.transformation.parameters
            turns = [values[name] for name in values if not (is_translation(name) or is_rate(name))]
            sizes[index] *= math.hypot(*turns)
        if sizes.max() > _NONLINEAR:
            warn(
                f"{parts[int(sizes.argmax())].name} is so far turned or scaled from the rest that "
                f"the linear model may err by {sizes.max() / MM:.1f} mm; align it first"
            )


def _intervals(kind: str, remarks: dict[float, str]) -> list[Interval]:
    """The numbered intervals between breaks, each with the remark on its end."""
    spans = pairwise([-math.inf, *sorted(remarks), math.inf])
    return [
        Interval(kind, str(number), start, end, remarks.get(end, ""))
        for number, (start, end) in enumerate(spans, 1)
    ]
