"""The further unknowns of a solution, each with its sigma and its test against zero."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from frames.core.result import Statistics
from frames.datum.s_transformation import STransformation
from frames.geodesy.units import Kind as Unit
from frames.leastsquares import statistics
from frames.network.adjustment.job import AdjustmentOutcome
from frames.observations.parameters import Deflection, Mechanism, ParameterBlock, Refraction
from frames.support.arrays import Floats


class ParameterEstimate(Statistics):
    """One further unknown, in metres, radians or parts of one.

    ``test`` is its change from the given value over its sigma. Both are None if it was held.
    """

    value: float
    sigma: float | None
    test: float | None
    p_value: float | None
    significant: bool


@dataclass(frozen=True)
class BlockEstimates:
    """The estimates of one block, by their labels."""

    block: ParameterBlock
    estimates: dict[str, ParameterEstimate]

    @property
    def unit(self) -> Unit | None:
        return self.block.unit


@dataclass(frozen=True)
class MechanismEstimate:
    """A mechanism's unknowns with their covariance, and xi and eta at its reference point."""

    mechanism: Mechanism
    values: Floats
    covariance: Floats
    deflection: tuple[float, float]


def block_estimates(outcome: AdjustmentOutcome) -> list[BlockEstimates]:
    """Every block's unknowns. No datum changes them."""
    solution, options = outcome.solution, outcome.problem.options
    unknowns, found = solution.model.unknowns, []
    dof = solution.dof if options.sigma == "aposteriori" else 0
    for block, part in zip(unknowns.blocks, unknowns.block_parts, strict=True):
        positions, values = unknowns.positions(part), solution.parameters[part]
        estimated = positions[positions >= 0]
        variances = np.full(len(positions), np.nan)
        variances[positions >= 0] = solution.inverse.entries(estimated, estimated)
        sigmas = np.sqrt(variances * outcome.variance_factor)
        given = options.refraction if isinstance(block, Refraction) else 0.0
        estimates = {
            label: _estimate(given, value, sigma, dof, options.confidence)
            for label, value, sigma in zip(
                block.labels, values.tolist(), sigmas.tolist(), strict=True
            )
        }
        found.append(BlockEstimates(block, estimates))
    return found


def _estimate(
    given: float, change: float, sigma: float, dof: int, confidence: float
) -> ParameterEstimate:
    if not sigma > 0:
        held = None if np.isnan(sigma) else 0.0
        return ParameterEstimate(
            value=given + change, sigma=held, test=None, p_value=None, significant=False
        )
    chance = float(statistics.p_value((change / sigma) ** 2, 1, dof))
    return ParameterEstimate(
        value=given + change,
        sigma=sigma,
        test=change / sigma,
        p_value=chance,
        significant=chance < 1 - confidence,
    )


def mechanism_estimates(
    outcome: AdjustmentOutcome, projection: STransformation
) -> list[MechanismEstimate]:
    """Every mechanism's unknowns. They turn with the network, so their covariance has a datum."""
    solution, model = outcome.solution, outcome.solution.model
    unknowns, found = model.unknowns, []
    for linkage, part in zip(unknowns.linkages, unknowns.linkage_parts, strict=True):
        positions = unknowns.positions(part)
        functions = np.zeros((len(positions), model.size))
        functions[np.arange(len(positions)), positions] = 1.0
        if solution.freedom.defect:
            gain = solution.by_unknowns(projection.gain)
            functions -= solution.null_space[positions] @ gain
        covariance = functions @ solution.inverse.solve(functions.T) * outcome.variance_factor
        geoid = None if model.placement is None else model.placement.geoid
        deflection = np.zeros(2) if geoid is None else geoid[linkage.centre, 1:].copy()
        for block, span in zip(unknowns.blocks, unknowns.block_parts, strict=True):
            if isinstance(block, Deflection):
                deflection += solution.parameters[span]
        xi, eta = deflection.tolist()
        values = solution.parameters[part]
        found.append(MechanismEstimate(linkage.mechanism, values, covariance, (xi, eta)))
    return found
