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
