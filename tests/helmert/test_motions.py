import numpy as np
import pytest

from frames import Points
from frames.datum.freedom import Freedom
from frames.helmert.motions import Motions, helmert_from_motions

RNG = np.random.default_rng(3)


@pytest.mark.parametrize("axes", [None, "ne", "sw"])
@pytest.mark.parametrize(
    ("dimension", "parameters"), [(2, "TRS"), (2, "tx,r"), (3, "TRS"), (3, "T,rz"), (3, "rx,s")]
)
@pytest.mark.parametrize("textbook", [False, True])
def test_the_transformation_moves_points_as_the_motions_do(dimension, parameters, axes, textbook):
    places = RNG.uniform(0, 900, (6, dimension)) + [4e5, 5e6, 100][:dimension]
    freedom = Freedom.of(parameters, places)
    amounts = RNG.normal(0, 1e-4, freedom.defect) * (freedom.units if textbook else 1)
    basis = freedom.textbook_basis(places, places[0]) if textbook else freedom.basis(places)
    motions = Motions(freedom, amounts, textbook, places[0])
    helmert = helmert_from_motions(motions, pivot=places[1], axes=axes)
    moved = helmert.apply(Points(None, places, axes=axes)).coordinates
    assert moved - places == pytest.approx(basis @ amounts, abs=5e-9)


def test_rates_and_covariance_follow_the_amounts():
    places = RNG.normal(size=(8, 3)) * 3e6
    freedom, drift = Freedom.of("TRS", places), Freedom.of("T", places)
    covariance = np.diag(RNG.uniform(1e-6, 4e-6, 10))
    helmert = helmert_from_motions(
        Motions(freedom, np.zeros(7)),
        Motions(drift, np.array([0.01, 0.0, 0.0])),
        covariance=covariance,
        epoch=2020.0,
    )
    assert list(helmert.parameters)[7:] == ["dtx", "dty", "dtz"]
    moved = helmert.apply(Points(None, places, epochs=2022.0))
    basis = np.concatenate([freedom.basis(places), 2 * drift.basis(places)], axis=2).reshape(24, 10)
    assert moved.coordinates - places == pytest.approx(np.tile([0.02, 0, 0], (8, 1)), abs=1e-8)
    assert moved.covariance.dense() == pytest.approx(basis @ covariance @ basis.T, abs=1e-15)
