"""Files as analysis centres publish them. The right values are those of the data's own README."""

import gzip
import re

import numpy as np
import pytest

import frames
from frames.formats.station_files.reader import read_stations
from tests.formats.sinex import sinex_text

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "producers"


@pytest.fixture(scope="module")
def igs(folder):
    return frames.read(folder / "igs17P49.snx.gz")


@pytest.fixture(scope="module")
def original(folder, igs):
    return frames.align(frames.read(folder / "STR1AUSPOS.SNX"), igs)


def text_of(path):
    data = path.read_bytes()
    return (gzip.decompress(data) if path.suffix == ".gz" else data).decode("latin-1")


def test_the_original_of_the_rewritten_files(original):
    assert np.median(original.points.sigmas) == pytest.approx(0.815e-3, abs=0.5e-6)
    assert original.statistics.sigma0 == pytest.approx(6.05, abs=0.005)


@pytest.mark.parametrize(
    "name",
    [
        "bernese-neq",
        "vievs-estimates",
        "solve-decomposed",
        "neq-no-triangle-letter",
        "apriori-other-epoch",
    ],
)
def test_every_producers_layout_gives_the_same_solution(name, folder, igs, original):
    points = frames.read(folder / f"made-{name}.snx")
    assert np.array_equal(points.coordinates, frames.read(folder / "STR1AUSPOS.SNX").coordinates)
    aligned = frames.align(points, igs)
    assert np.abs(aligned.points.coordinates - original.points.coordinates).max() < 1e-6
    assert aligned.points.sigmas == pytest.approx(original.points.sigmas, rel=1e-3)


@pytest.mark.parametrize("name", ["index-gaps", "apriori-pointer"])
def test_ginans_layouts(name, folder):
    points, whole = (
        frames.read(folder / each) for each in (f"made-ginan-{name}.snx", "STR1AUSPOS.SNX")
    )
    assert points.names == whole.names
    assert np.array_equal(points.coordinates, whole.coordinates)
    assert points.sigmas == pytest.approx(whole.sigmas, rel=1e-5)


def test_a_matrix_follows_indices_with_gaps(tmp_path):
    labels, covariance = sinex_text.labels_of(["AAAA", "BBBB"]), np.eye(6) * 4e-6 + 1e-6
    spread = np.zeros((10, 10))
    rows = [0, 1, 2, 7, 8, 9]
    spread[np.ix_(rows, rows)] = covariance
    values = sinex_text.vector_block("ESTIMATE", labels, [3.7e6] * 6, np.sqrt(np.diag(covariance)))
    values = re.sub(r"(?m)^     ([456])", lambda found: f"{int(found[1]) + 4:6d}", values)
    (tmp_path / "gaps.snx").write_text(
        sinex_text.whole(6, values, sinex_text.matrix_block("MATRIX_ESTIMATE L COVA", spread))
    )
    assert frames.read(tmp_path / "gaps.snx").covariance.dense() == pytest.approx(
        covariance, rel=1e-14
    )


def test_normal_equations_on_an_unstated_unit_weight_are_pointed_out(folder, tmp_path):
    content = re.sub(r" WEIGHTED SQUARE.*\n", "", text_of(folder / "made-bernese-neq.snx"))
    (tmp_path / "bare.snx").write_text(content)
    with pytest.warns(frames.FramesWarning, match="unit weight that the file does not state"):
        frames.read(tmp_path / "bare.snx")


def test_a_block_that_is_not_understood_is_named(folder, tmp_path):
    content = text_of(folder / "STR1AUSPOS.SNX").replace("MATRIX_APRIORI", "MATRIX_CONSTRAINTS")
    (tmp_path / "odd.snx").write_text(content)
    with pytest.warns(
        frames.FramesWarning, match=r"line \d+: the block SOLUTION/MATRIX_CONSTRAINTS"
    ):
        frames.read(tmp_path / "odd.snx")


def test_a_list_that_numbers_the_solutions_otherwise(folder):
    with pytest.warns(frames.FramesWarning, match="numbers the solutions of 1 station.*NLIB"):
        station = frames.read(
            folder / "igs17P49-NLIB.snx", discontinuities=folder / "soln.snx.gz", epoch=2012.5
        )
    assert station.columns["solution"] == ("2",)
    assert station.coordinates[0, 1] == pytest.approx(
        -4762292.08702058 + 2.5 * 7.04387e-4, abs=1e-6
    )


def test_a_priori_rows_define_no_datum(folder, shared):
    with pytest.warns(frames.FramesWarning, match="272 of 569 stations have no flag"):
        solution = frames.read(folder / "FMC_IGB_W7.CRD")
    unflagged = {
        name
        for name, flag in zip(solution.names, solution.columns["flag"], strict=True)
        if not flag
    }
    aligned = frames.align(solution, shared / "frames/ITRF2014_GNSS.SSC.txt")
    assert len(aligned.points) == 569
    assert unflagged.isdisjoint(aligned.common)
    # Of the five estimated stations in common, SETE is a metre from the ITRF's position.
    sound = frames.align(solution, shared / "frames/ITRF2014_GNSS.SSC.txt", exclude=["19940M001"])
    assert len(sound.stations) == 4
    assert np.sort(np.linalg.norm(sound.residuals, axis=1))[3] < 0.005
    assert (
        frames.read(folder / "FMC_IGB_W7.CRD", velocities=folder / "FMC_IGB_W7.VEL")[
            "ACCE"
        ].velocities[0, 0]
        == -0.0127
    )


@pytest.mark.parametrize("model", ["ITRF2020", "ITRF2014"])
def test_post_seismic_tables_of_vlbi(model, folder):
    models = frames.read(folder / f"{model}-psd-vlbi.dat").models
    (tsukuba,) = (each for key, each in models.items() if key[0] == "7345")
    shift = tsukuba.at(2015.0)[0] * 1e3
    if model == "ITRF2020":
        assert shift == pytest.approx([434.17, -93.63, 24.38], abs=0.005)
    else:
        linear, bent = (
            frames.read(folder / "IVS_TRF2014b.SSC.txt", epoch=2015.0, post_seismic=each)["7345"]
            for each in (None, folder / "ITRF2014-psd-vlbi.dat")
        )
        assert np.linalg.norm(bent.coordinates - linear.coordinates) == pytest.approx(
            0.415683, abs=5e-6
        )


def test_the_epns_table(folder):
    station = frames.read(folder / "EPN_A_IGb14_C2145.SSC", epoch=2020.0)["BRUX"]
    assert station.frame == "IGb14"
    assert station.coordinates[0] == pytest.approx([4027881.378, 306998.746, 4919499.024], abs=1e-6)


@pytest.mark.parametrize("indent", ["", " "])
def test_the_ivs_list_without_kinds(indent, folder, tmp_path):
    content = text_of(folder / "VLBI-DISCONT.txt").replace(
        "-FILE/COMMENT", f"{indent}-FILE/COMMENT"
    )
    (tmp_path / "list.txt").write_text(content)
    listed = frames.read(tmp_path / "list.txt")
    assert listed.breaks("7345", "A", "P")[0] == pytest.approx(1999 + 120 / 365)
    assert listed.of("7345", "A")[0].reason.startswith("Repair foundation")
    assert {each.kind for found in listed.intervals.values() for each in found} == {"P"}


def test_the_tables_of_sirgas(folder, tmp_path):
    files = folder / "SIR17P01_XYZ.CRD", folder / "SIR17P01_XYZ.VEL"
    catalog = frames.read(files[0], velocities=files[1])
    assert (len(catalog), catalog.frame, catalog.epochs[0]) == (502, "IGS14", 2015.0)
    station = frames.read(files[0], velocities=files[1], epoch=2013.0)["ABMF"]
    assert station.coordinates[0, 0] == pytest.approx(2919785.74639 - 2 * 0.007, abs=1e-9)
    assert station.sigmas[0, 0] == pytest.approx(np.hypot(0.00046, 2 * 0.00031))
    (tmp_path / "long.crd").write_text("A long preamble.\n" * 2000 + text_of(files[0]))
    assert np.array_equal(read_stations(tmp_path / "long.crd").coordinates, catalog.coordinates)
    with pytest.raises(frames.InputError, match="velocities only"):
        frames.read(files[1])


def test_one_station_with_two_valid_segments_does_not_stop_a_catalog(folder):
    with pytest.warns(frames.FramesWarning, match="1 station with several solutions.*MADR"):
        catalog = frames.read(folder / "IGS16P26.snx.gz", epoch=2016.0)
    assert ("MADR" in catalog, "POTS" in catalog) == (False, True)


@pytest.mark.parametrize(
    ("name", "code", "epoch", "solution"),
    [
        ("EPN_A_IGb08_no_COVA.SNX.gz", "DUBR", 2010.0, "3"),
        ("EPN_A_IGb08_no_COVA.SNX.gz", "DUBR", 2006.5, "2"),
        ("ITRF2008_VLBI.SSC.txt", "7381", 2008.0, "2"),
        ("ITRF2008_VLBI.SSC.txt", "7381", 2006.0, ""),
    ],
)
def test_a_segment_without_a_span_holds_between_its_neighbours(name, code, epoch, solution, folder):
    assert read_stations(folder / name, epoch=epoch, trimmed=True)[code].columns["solution"] == (
        solution,
    )


@pytest.mark.parametrize("name", ["EPN_A_IGb08_no_COVA.SNX.gz", "cod_test_1.snx"])
def test_a_trimmed_file_needs_the_option_that_the_refusal_names(name, folder, tmp_path):
    with pytest.raises(frames.InputError, match="trimmed=True"):
        frames.read(folder / name)
    content = text_of(folder / name)
    listed = [float(line[47:68]) for line in content.splitlines() if line[7:11] == "STAX"]
    assert read_stations(folder / name, trimmed=True).coordinates[:, 0].tolist() == listed
    (tmp_path / "cut.snx").write_text(content[: content.index("-SOLUTION/ESTIMATE") - 200])
    with pytest.raises(frames.InputError, match="cut short"):
        read_stations(tmp_path / "cut.snx", trimmed=True)


@pytest.mark.parametrize("name", ["STR1AUSPOS.SNX", "made-neq-no-triangle-letter.snx"])
def test_rows_taken_out_leave_a_covariance_usable_but_not_normal_equations(name, folder, tmp_path):
    (tmp_path / "less.snx").write_text(
        re.sub(r"(?m)^.{7}STA.   BRDW.*\n", "", text_of(folder / name))
    )
    if "neq" in name:
        with pytest.raises(frames.InputError, match="parameters that the file does not list"):
            read_stations(tmp_path / "less.snx", trimmed=True)
        return
    rest = read_stations(tmp_path / "less.snx", trimmed=True)
    assert np.array_equal(
        rest.covariance.dense(), frames.read(folder / name)[rest.names].covariance.dense()
    )
    assert len(rest) == 14


def test_a_poorly_known_velocity_is_still_a_velocity(shared):
    station = frames.read(shared / "frames/SLRF2020_POS+VEL_2023.10.02.snx", epoch=2016.0)["7051"]
    assert station.sigmas[0, 0] > 0.13


def test_a_frame_named_in_the_file_reference(folder, tmp_path):
    content = text_of(folder / "STR1AUSPOS.SNX").replace(
        "-FILE/REFERENCE", " REFERENCE FRAME    IGc20\n-FILE/REFERENCE"
    )
    (tmp_path / "named.snx").write_text(content)
    assert frames.read(tmp_path / "named.snx").frame == "IGc20"


def test_codes_own_statistics_block(folder):
    points = frames.read(folder / "cod20842-small.snx")
    assert points.sigmas[0, 0] == pytest.approx(0.295860e-3)
