"""Baselines and positions in other frames and at other epochs."""

import io

import numpy as np
import pyproj
import pytest

import frames
from frames import FramesWarning, InputError, Points

PLACES = np.array([[-4052052.0, 4212836.0, -2545105.0], [-4130636.0, 2894953.0, -3890531.0]])
POINTS = Points(["A", "B"], PLACES, frame="GDA2020")


def in_itrf2014(epoch):
    """PROJ's version of EPSG:8049, which is the plate's motion too."""
    transformer = pyproj.Transformer.from_crs(7842, 7789)
    return np.column_stack(transformer.transform(*PLACES.T, [epoch] * 2)[:3])


def table(*rows):
    lines = [
        f"{kind},{ends},{','.join(map(str, values))},2mm,{frame},{epoch}"
        for kind, ends, values, frame, epoch in rows
    ]
    return io.StringIO("\n".join(["kind,from,to,x,y,z,sigma,frame,epoch", *lines]))


def mixed():
    return table(
        ("vector", "A,B", np.diff(in_itrf2014(2005.0), axis=0)[0], "ITRF2014", 2005.0),
        ("vector", "A,B", np.diff(in_itrf2014(2026.0), axis=0)[0], "ITRF2014", "2026-01-01"),
        ("vector", "A,B", np.diff(PLACES, axis=0)[0], "GDA2020", ""),
        ("coordinate", "A,", in_itrf2014(2026.0)[0], "ITRF2014", 2026.0),
    )


def test_mixed_frames_are_brought_into_one():
    result = frames.adjust([POINTS, mixed()], frame="GDA2020")
    assert result.points.coordinates == pytest.approx(PLACES, abs=1e-5, rel=0)
    assert np.abs(result.residuals).max() < 1e-5
    assert "from ITRF2014 at 2005.000 to GDA2020" in " ".join(result.report().split())


def test_without_a_frame_they_are_used_as_written_with_a_warning():
    with pytest.warns(FramesWarning) as caught:
        result = frames.adjust([POINTS, mixed()])
    assert "are in GDA2020, ITRF2014, and are used as written" in str(caught[0].message)
    assert np.abs(result.residuals).max() > 0.1


@pytest.mark.filterwarnings("ignore:the sigmas do not include")
def test_a_plate_takes_them_to_one_epoch():
    rows = [
        ("vector", "A,B", np.diff(in_itrf2014(2005.0), axis=0)[0], "ITRF2014", 2005.0),
        ("coordinate", "A,", in_itrf2014(2026.0)[0], "ITRF2014", 2026.0),
    ]
    points = Points(["A", "B"], PLACES)
    result = frames.adjust([points, table(*rows)], frame="ITRF2014", epoch=2015.0, plate="AUST")
    # GDA2020's rotation is that of the plate in ITRF2014's model, a little refined.
    assert result.points.coordinates == pytest.approx(in_itrf2014(2015.0), abs=3e-3, rel=0)
    assert (result.points.frame, result.points.epochs[0]) == ("ITRF2014", 2015.0)
    with pytest.raises(InputError, match="plate"):
        frames.adjust([points, table(*rows)], frame="ITRF2014", epoch=2015.0)
    with pytest.raises(InputError, match="hold at other epochs"):
        frames.adjust([points, table(*rows)], epoch=2015.0)


def test_the_points_are_not_relabelled():
    with pytest.raises(InputError, match="are in GDA2020, not ITRF2014"):
        frames.adjust([POINTS, mixed()], frame="ITRF2014")


def test_the_result_holds_at_the_epoch_of_the_positions_that_place_it():
    solution = Points(["A", "B"], PLACES, sigmas=0.002, epochs=2024.5)
    with pytest.warns(FramesWarning, match="a priori points hold at 2010"):
        result = frames.adjust([Points(["A", "B"], PLACES + 0.5, epochs=2010.0), solution])
    assert result.points.epochs.tolist() == [2024.5, 2024.5]


@pytest.mark.filterwarnings("error::frames.FramesWarning")
def test_rough_points_in_wgs_84_take_the_frame_of_the_solution():
    solution = Points(["A", "B"], PLACES, sigmas=0.002, frame="ITRF2020", epochs=2024.5)
    rough = Points(
        ["A", "B"], [[133.9, -23.7, 600], [145.0, -37.8, 40]], form="geographic", crs=4326
    )
    assert frames.adjust([rough, solution]).points.frame == "ITRF2020"
    with pytest.warns(FramesWarning, match="are in GDA2020, ITRF2020"):
        frames.adjust([rough.replace(crs=7844), solution])


@pytest.mark.filterwarnings("ignore:the sigmas do not include")
def test_a_solution_that_is_moved_is_not_said_to_lack_sigmas():
    solution = Points(["A", "B"], PLACES, sigmas=0.002, frame="ITRF2020", epochs=2024.5)
    result = frames.adjust(
        [Points(["A", "B"], PLACES), solution], frame="ITRF2014", epoch=2020.0, plate="AUST"
    )
    assert not any("have no sigmas" in text for text in result.warnings)
    assert result.points.sigmas == pytest.approx(0.002)


@pytest.mark.filterwarnings("ignore:.*has the same content")
@pytest.mark.filterwarnings("ignore:the observed positions name no frame")
def test_a_solution_counts_once_and_says_that_its_velocities_are_not_used():
    solution = Points(["A", "B"], PLACES, sigmas=0.002, epochs=2024.5)
    with pytest.raises(InputError, match="give each solution once"):
        frames.read_network(POINTS, solution, solution)
    with pytest.warns(FramesWarning, match="velocities are not used"):
        frames.read_network(POINTS, solution.replace(velocities=0.02))
