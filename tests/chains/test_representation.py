"""However the inputs are written and stored, a verb gives the same physical result, or refuses."""

from itertools import combinations

import numpy as np
import pytest

import frames
from frames.core.points import points_from
from tests.chains import representations as ways

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")

RUNS = 18
SHIFT = frames.Helmert(
    tx=-446.0, ty=125.0, tz=-542.0, rz="0.8arcsec", s="20ppm", convention="position-vector"
)


def noisy(xyz, generator):
    """Measured positions, each with a covariance of its own."""
    roots = generator.normal(size=(len(xyz), 3, 3)) * 0.002 + 0.004 * np.eye(3)
    return xyz + np.einsum(
        "nij,nj->ni", roots, generator.normal(size=xyz.shape)
    ), roots @ roots.transpose(0, 2, 1)


def two_epochs(datum, generator):
    truth = ways.site(datum, generator)
    moved = truth.copy()
    moved[3] += (0.15, -0.1, 0.05)
    return truth, moved


def fit(datum, generator):
    other = ways.DATUMS[1 - ways.DATUMS.index(datum)]
    truth = ways.site(datum, generator)
    inputs = [(*noisy(SHIFT.apply(truth), generator), other), (*noisy(truth, generator), datum)]
    return inputs, frames.fit


def align(datum, generator):
    truth = ways.site(datum, generator)
    return [
        (*noisy(truth + 0.3, generator), datum),
        (*noisy(truth, generator), datum),
    ], frames.align


def combine(datum, generator):
    truth = ways.site(datum, generator)
    inputs = [(*noisy(truth + shift, generator), datum) for shift in (0.02, -0.01, 0.0)]
    return inputs, lambda *given: frames.combine(list(given[:2]), reference=given[2])


def compare(datum, generator):
    return [
        (*noisy(each, generator), datum) for each in two_epochs(datum, generator)
    ], frames.compare


def transform(datum, generator):
    def run(points):
        there = frames.transform(points, target_crs="geocentric")
        return frames.transform(there, using=frames.Helmert(tx=1.0, ty=2.0, tz=-3.0))

    return [(*noisy(ways.site(datum, generator), generator), datum)], run


def adjust(datum, generator):
    truth = ways.site(datum, generator)
    start = truth + generator.normal(size=truth.shape) * 0.05 * (np.arange(len(truth)) > 0)[:, None]
    pairs = list(combinations(range(len(truth)), 2))
    vectors = (
        np.array([truth[j] - truth[i] for i, j in pairs])
        + generator.normal(size=(len(pairs), 3)) * 0.003
    )
    lengths = (
        np.linalg.norm([truth[j] - truth[i] for i, j in pairs], axis=1)
        + generator.normal(size=len(pairs)) * 0.002
    )
    ends = [[f"P{row}" for row in side] for side in zip(*pairs, strict=True)]

    def run(points):
        network = frames.Network(points_from(points)).observe("slope", *ends, lengths, sigmas=0.002)
        return frames.adjust(network.observe("vector", *ends, vectors, sigmas=0.003), fix=["P0"])

    return [(start, None, datum)], run


def outcome(result, near, datum):
    statistics = getattr(result, "statistics", {})
    test = statistics.get("global_test")
    verdict = (statistics.get("dof"), test and bool(test.passed), getattr(result, "moved", None))
    return *ways.physical(points_from(result), near, datum), statistics.get("sigma0", 1.0), verdict


@pytest.mark.parametrize("situation", [fit, adjust, align, combine, compare, transform])
@pytest.mark.slow
def test_a_result_does_not_depend_on_how_its_inputs_are_written(situation, tmp_path):
    generator, refusals = np.random.default_rng(12), []
    for run in range(RUNS):
        datum = ways.DATUMS[run % 2]
        inputs, verb = situation(datum, generator)
        near = inputs[-1][0]
        expected = outcome(
            verb(*(ways.expressed(*each, "geocentric") for each in inputs)), near, datum
        )
        kinds = generator.choice(ways.KINDS, len(inputs)).tolist()
        formats = generator.choice(ways.FORMATS, len(inputs)).tolist()
        # In turn, the first input takes every form and every format.
        kinds[0], formats[0] = ways.KINDS[(run + run // 8) % 8], ways.FORMATS[run % 9]
        case = f"run {run}: {datum.frame}, {kinds}, {formats}"
        try:
            given = [
                ways.passed_through(
                    ways.expressed(*each, kind),
                    extension,
                    tmp_path / f"{run}-{place}",
                    kind == "feet",
                )
                for place, (each, kind, extension) in enumerate(
                    zip(inputs, kinds, formats, strict=True)
                )
            ]
            xyz, blocks, sigma0, verdict = outcome(verb(*given), near, datum)
        except frames.InputError as error:
            refusals.append(f"{case}: {error}")
            continue
        assert np.abs(xyz - expected[0]).max() < 1e-5, case
        assert np.abs(blocks - expected[1]).max() < 1e-3 * np.abs(expected[1]).max(), case
        assert sigma0 == pytest.approx(expected[2], rel=1e-3), case
        assert verdict == expected[3], case
    # GeoJSON cannot hold OSGB36, and a GIS file no local system.
    assert len(refusals) <= RUNS // 3, "\n".join(refusals)
