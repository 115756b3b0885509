"""Sigmas from an instrument, per root kilometre, from centring, and scaled by group."""

import io

import numpy as np
import pytest

import frames
from frames import FramesWarning, InputError, Network, Points

BENCH_MARKS = Points(list("ABCD"), [100.0, 101.0, 103.0, 104.0])
LINES = [
    "dh,A,P1,1.01,625",
    "dh,B,P1,0.06,800",
    "dh,P2,C,1.09,550",
    "dh,P2,D,2.04,1100",
    "dh,P1,P2,1.03,750",
]
LENGTHS = np.array([625, 800, 550, 1100, 750.0])


def levelling(sigma=None):
    rows = ["kind,from,to,value,length", *LINES]
    if sigma is not None:
        rows = [f"{row},{sigma if place else 'sigma'}" for place, row in enumerate(rows)]
    return frames.read_network(BENCH_MARKS, io.StringIO("\n".join(rows)))


def sigmas_of(result):
    return [row["sigma"] for row in result.as_json()["residuals"]]


def by_hand():
    design = np.array([[1, 0], [1, 0], [0, 1], [0, 1], [-1, 1]]) / np.sqrt(LENGTHS)[:, None]
    return np.linalg.lstsq(design, [101.01, 101.06, 101.91, 101.96, 1.03] / np.sqrt(LENGTHS))[0]


@pytest.mark.parametrize(
    "sigma", ["40mm/sqrt(km)", "0.04m/√km", "40 mm*sqrt(km)", "4cm/km^0.5", None]
)
def test_levelling_is_weighted_by_its_length(sigma):
    instrument = None if sigma else "dh=40mm/sqrt(km)"
    result = frames.adjust(levelling(sigma), fix="A,B,C,D", instrument=instrument)
    assert result.points.select(["P1", "P2"]).coordinates[:, 0] == pytest.approx(
        by_hand(), abs=1e-9
    )
    assert sigmas_of(result) == pytest.approx(0.04 * np.sqrt(LENGTHS / 1000))


def test_lengths_alone_give_the_weights():
    with pytest.warns(FramesWarning, match="weighted by their lengths"):
        result = frames.adjust(levelling(), fix="A,B,C,D")
    assert result.points.select(["P1", "P2"]).coordinates[:, 0] == pytest.approx(
        by_hand(), abs=1e-9
    )


def test_a_sigma_per_root_kilometre_needs_a_length():
    with pytest.raises(InputError, match=r"line 2.*needs a dh, with its line's length"):
        frames.read_network(
            BENCH_MARKS, io.StringIO("kind,from,to,value,sigma\ndh,A,B,1,2mm/sqrt(km)")
        )
    with pytest.raises(InputError, match="needs the length of the line"):
        frames.adjust(
            Network(BENCH_MARKS).observe("dh", "A", "B", 1.0), instrument="dh=2mm/sqrt(km)"
        )
    with pytest.raises(InputError, match="needs lengths"):
        Network(BENCH_MARKS).observe("dh", "A", "B", 1.0, "2mm/sqrt(km)")


def triangle():
    points = Points(list("ABC"), [[0, 0], [0, 40], [30, 0]])
    network = Network(points).observe("distance", "A", "B", 40.0, "2mm", group="tape")
    network = network.observe("distance", ["A", "B"], "C", [30.0, 50.0])
    return network.observe("angle", "A", "C", np.pi / 2, backs="B")


def test_an_instrument_fills_only_the_sigmas_that_lack():
    result = frames.adjust(triangle(), instrument={"distance": "1mm+100ppm", "angle": 1e-5})
    assert sigmas_of(result) == pytest.approx([0.002, 0.004, 0.006, 1e-5])


def test_centring_against_the_textbook_formula_for_an_angle():
    result = frames.adjust(triangle(), instrument="distance=1mm,angle=10urad,centring=0.5mm")
    of_targets, of_instrument = 1 / 40**2 + 1 / 30**2, (50 / (40 * 30)) ** 2
    variances = [4.5e-6, 1.5e-6, 1.5e-6, 1e-10 + 0.25e-6 * (of_targets + of_instrument)]
    assert sigmas_of(result) == pytest.approx(np.sqrt(variances))


def test_centring_in_columns():
    rows = "kind,from,to,value,sigma,from_centring,to_centring\nazimuth,A,B,0deg,0.1urad,3mm,4mm\n"
    rows += "distance,A,B,100,12mm,,5mm"
    result = frames.adjust([Points(["A"], [[0, 0]]), io.StringIO(rows)], fix="A")
    assert result.points.sigmas[1] == pytest.approx([0.005, 0.013], rel=1e-5)


def test_sigmas_are_scaled_by_group_or_by_kind():
    options = {"instrument": "distance=1mm,angle=10urad", "scale_sigmas": "tape=3,distance=2"}
    assert sigmas_of(frames.adjust(triangle(), **options)) == pytest.approx(
        [0.012, 2e-3, 2e-3, 1e-5]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instrument": "distance=1mm"}, "angle at A from B to C has no sigma"),
        ({"instrument": "angle=3"}, "needs a unit"),
        ({"instrument": "distance=0"}, "above zero"),
        ({"instrument": "centring=-1mm"}, "above zero"),
        (
            {"instrument": "distance=1mm,angle=1cc", "scale_sigmas": "gnss=2"},
            "there are tape, distance",
        ),
        ({"instrument": "distance=1mm,angle=1cc", "scale_sigmas": "tape=0"}, "above zero"),
    ],
)
def test_what_cannot_apply_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        frames.adjust(triangle(), **options)
