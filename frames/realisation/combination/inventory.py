"""Every position of every solution and tie, in one table."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from frames.formats.sinex.sites import SiteRecords
from frames.realisation.combination.solutions import (
    Identity,
    ReducedSolution,
    SolutionReading,
    warn_once_each,
)
from frames.realisation.combination.weights import MatrixStore
from frames.support.arrays import Floats, Indices, Mask
from frames.support.errors import InputError
from frames.support.options import option

# Stands in for the epoch where no solution has one.
_ANY_EPOCH = 2000.0
# Years by which a row's moment keeps inside its validity.
_MARGIN = 1e-4


class ObservedSite(NamedTuple):
    """One identity, as the first row that has it describes it."""

    identity: Identity
    row: int
    technique: str
    description: str


@dataclass(frozen=True)
class Inventory:
    """The solutions, then the ties, and their positions. The arrays have one row a position."""

    solutions: list[ReducedSolution]
    # The first row of each solution, and the end of the last.
    starts: Indices
    # Each solution's median epoch.
    solution_epochs: Floats
    sites: list[ObservedSite]
    # The solution numbers as the files spell them.
    numbers: list[str]
    # The codes and DOMES numbers that one solution uses for more than one station.
    shared: set[str]
    # The first, mean and last epoch of the solutions, and whether any of them states one.
    first_epoch: float
    mean_epoch: float
    last_epoch: float
    dated: bool
    records: SiteRecords | None
    eliminated: dict[str, int]

    # Indices into the lists above.
    solution: Indices
    site: Indices
    number: Indices
    coordinates: Floats
    epochs: Floats
    # When the station was where the row says: the epoch, except for one of several segments.
    moments: Floats
    valid_from: Floats
    data_spans: Floats
    # Whether the row has a known velocity, is a tie's, or is part of a solution with velocities.
    moving: Mask
    tie: Mask
    long_term: Mask

    def label(self, row: int) -> str:
        """The solution or tie that a row is from."""
        return self.solutions[self.solution[row]].label


def take_inventory(
    readings: Iterable[SolutionReading], store: MatrixStore, epoch: float | None
) -> Inventory:
    """The table. Dense weights go to ``store``, and rows without an epoch get ``epoch``."""
    solutions: list[ReducedSolution] = []
    sites: list[ObservedSite] = []
    site_of: dict[Identity, int] = {}
    number_of: dict[str, int] = {}
    shared: set[str] = set()
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    records, eliminated, warnings, starts = None, Counter[str](), list[str](), [0]
    previous: list[Identity] = []
    for reading in readings:
        solution = reading.solution
        if solution.datum_terms is not None:
            solution = replace(solution, weights=store.add(np.asarray(solution.weights)))
        solutions.append(solution)
        for row, identity in enumerate(reading.identities):
            if identity not in site_of:
                site_of[identity] = len(sites)
                described = reading.techniques[row], reading.descriptions[row]
                sites.append(ObservedSite(identity, starts[-1] + row, *described))
        if reading.identities != previous:
            previous = reading.identities
            shared.update(_shared_keys(previous))
        numbers = [number_of.setdefault(text, len(number_of)) for text in reading.numbers]
        parts["site"].append(np.array([site_of[identity] for identity in reading.identities]))
        parts["number"].append(np.array(numbers))
        for key in ("coordinates", "epochs", "validity", "data_spans", "moving"):
            parts[key].append(getattr(reading, key))
        starts.append(starts[-1] + len(reading.epochs))
        if reading.records is not None:
            records = reading.records.after(records)
        eliminated.update(reading.eliminated)
        warnings += reading.warnings
    warn_once_each(warnings)

    stated = _stated_epochs(solutions, parts["epochs"], epoch)
    first, last = (stated.min(), stated.max()) if len(stated) else (_ANY_EPOCH, _ANY_EPOCH)
    mean = float(np.clip(stated.mean(), first, last)) if len(stated) else _ANY_EPOCH
    undated = mean if epoch is None else epoch
    medians = np.nan_to_num([np.median(epochs) for epochs in parts["epochs"]], nan=undated)
    table = {key: np.concatenate(parts.pop(key)) for key in list(parts)}
    epochs, validity = np.nan_to_num(table.pop("epochs"), nan=undated), table.pop("validity")
    owner = np.repeat(np.arange(len(solutions)), np.diff(starts))
    return Inventory(
        solutions=solutions,
        starts=np.array(starts),
        solution_epochs=medians,
        sites=sites,
        numbers=list(number_of),
        shared=shared,
        first_epoch=float(first),
        mean_epoch=mean,
        last_epoch=float(last),
        dated=len(stated) > 0,
        records=records,
        eliminated=dict(eliminated),
        solution=owner,
        epochs=epochs,
        moments=_moments(epochs, *validity.T),
        valid_from=validity[:, 0].copy(),
        tie=np.array([solution.tie for solution in solutions])[owner],
        long_term=np.array([solution.width == 6 for solution in solutions])[owner],
        **table,
    )


def _shared_keys(identities: list[Identity]) -> list[str]:
    uses = Counter(key for code, _, domes in set(identities) for key in (code.upper(), domes))
    return [key for key, count in uses.items() if key and count > 1]


def _stated_epochs(
    solutions: list[ReducedSolution], epochs: list[Floats], given: float | None
) -> Floats:
    """One epoch a solution, and every one of a series. Empty if no solution has any."""
    stated: list[Floats] = [np.zeros(0)]
    undated = ""
    for solution, own in zip(solutions, epochs, strict=True):
        if solution.tie:
            continue
        if not np.isnan(own[0]):
            stated.append(np.unique(own) if solution.series else np.median(own, keepdims=True))
        elif given is not None:
            stated.append(np.array([given]))
        else:
            undated = undated or solution.label
    if undated and len(stated) > 1:
        raise InputError(
            f"{undated} has no epoch, but others do; give it one, or give {option('epoch')}"
        )
    return np.concatenate(stated)


def _moments(epochs: Floats, starts: Floats, ends: Floats) -> Floats:
    """The epochs, brought inside their rows' validity."""
    margin = np.minimum(np.abs(ends - starts) / 2, _MARGIN)
    return np.minimum(np.maximum(epochs, starts + margin), ends - margin)
