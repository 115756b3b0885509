import json
import warnings

import numpy as np
import pytest

import frames
from frames.geodesy.ellipsoid import east_north_up
from frames.geodesy.units import MAS, MM, PPB
from frames.stations.postseismic import StationModel, Term

pytestmark = pytest.mark.filterwarnings("ignore:.*left out")

CRD = """Simulated
--------------------------------------------------------------------------------
LOCAL GEODETIC DATUM: IGS20             EPOCH: 2020-01-01 00:00:00

NUM  STATION NAME           X (M)          Y (M)          Z (M)     FLAG

  1  AAAA 10001M001    4200000.00000   170000.00000  4780000.00000    A
  2  Pillar 7          4580000.00000   560000.00000  4390000.00000
"""
VEL = """Simulated
--------------------------------------------------------------------------------
LOCAL GEODETIC DATUM: IGS20

NUM  STATION NAME           VX (M/Y)       VY (M/Y)       VZ (M/Y)  FLAG   PLATE

  1  Pillar 7               -0.01000        0.02000        0.01000    V    EURA
  2  AAAA 10001M001         -0.01500        0.01800        0.01100    V    EURA
"""


@pytest.fixture(scope="module")
def table(shared):
    return shared / "frames/ITRF2014_GNSS.SSC.txt"


def test_the_itrf_tables(shared, table):
    points, older = frames.read(table), frames.read(shared / "frames/ITRF2008_GNSS.SSC.txt")
    assert (len(points), points.frame, points.epochs[0]) == (2936, "ITRF2014", 2010)
    assert (len(older), older.frame, older.epochs[0]) == (1111, "ITRF2008", 2005)
    grasse = points.select(["GRAS_3"])
    assert grasse.coordinates.tolist() == [[4581690.8331, 556114.9264, 4389360.8486]]
    assert grasse.velocities.tolist() == [[-0.01377, 0.01887, 0.01142]]
    assert grasse.columns["valid_to"] == ("2004-10-21T09:00:00",)
    assert older.select(["OPMT"]).velocity_sigmas[0] == pytest.approx([1e-4, 5e-5, 1e-4])


@pytest.mark.parametrize(("epoch", "segment"), [("1995-01-01", 1), ("96:277:00000", 2), (2024, 4)])
def test_a_catalog_at_an_epoch_uses_the_segment_valid_then(table, epoch, segment):
    given, moved = (
        frames.read(table).select([f"GRAS_{segment}"]),
        frames.read(table, epoch=epoch).select(["GRAS"]),
    )
    years = moved.epochs[0] - 2010
    assert np.abs(moved.coordinates - given.coordinates - years * given.velocities).max() < 1e-9
    assert moved.sigmas == pytest.approx(np.hypot(given.sigmas, years * given.velocity_sigmas))


def test_a_station_between_two_solutions_is_left_out_with_a_warning(shared):
    with pytest.warns(frames.FramesWarning, match="no solution valid at 2003.550: .*1868"):
        points = frames.read(shared / "frames/SLRF2020_POS+VEL_2023.10.02.snx", epoch=2003.55)
    assert "1868" not in points.names and "7110" in points.names


def test_the_published_post_seismic_examples(shared, table):
    for case in json.loads((shared / "frames/worked-examples.json").read_text())["post_seismic"]:
        linear, deformed = (
            frames.read(table, epoch=case["date"], post_seismic=model).select([case["station"]])
            for model in (None, shared / "frames" / case["model"])
        )
        shift = east_north_up(linear.coordinates, deformed.coordinates - linear.coordinates)
        assert shift[0] / MM == pytest.approx(case["expected_enu_mm"], abs=0.01)


def test_the_whole_catalog_against_a_third_party_extrapolation(shared, table):
    theirs = frames.read(shared / "frames/CRD200010.CRD")
    ours = frames.read(table, epoch=2020, post_seismic=shared / "frames/ITRF2014-psd-gnss.dat")
    names = sorted(set(ours.names) & set(theirs.names))
    distances = np.abs(ours.select(names).coordinates - theirs.select(names).coordinates).max(
        axis=1
    )
    assert (len(theirs), theirs.frame, theirs.epochs[0]) == (1083, "ITRF2014", 2020)
    assert len(names) > 900
    # The table's rounding: 0.05 mm, and 0.005 mm a year for ten years.
    assert np.mean(distances < 0.00015) > 0.98


def test_a_model_in_sinex_form_with_its_covariance(shared):
    model = frames.read(shared / "frames/ITRF2020-psd-gnss.snx")
    assert sum(len(station.terms) for station in model.models.values()) == 290
    shift, covariance = model.models["AB01", "A", "49237M001"].at(2015.0)
    years = (365 - 241 - 59103 / 86400 + 365) / 365.25
    assert shift == pytest.approx(
        [0, -1.16779196624443e-02 * (1 - np.exp(-years / 0.502510982822891)), 0]
    )
    assert 1e-4 < np.sqrt(covariance[1, 1]) < 1e-3


@pytest.mark.parametrize("logarithmic", [False, True])
def test_the_uncertainty_of_a_term_against_finite_differences(logarithmic):
    def up(amplitude, time, covariance=None):
        return StationModel((Term(2010, 2, logarithmic, amplitude, time),), covariance).at(2011.3)

    covariance = np.array([[1e-6, 4e-5], [4e-5, 1e-2]])
    slopes = (
        np.array([up(0.05 + 1e-7, 0.8)[0][2], up(0.05, 0.8 + 1e-7)[0][2]]) - up(0.05, 0.8)[0][2]
    )
    assert up(0.05, 0.8, covariance)[1][2, 2] == pytest.approx(
        slopes @ covariance @ slopes / 1e-14, rel=1e-5
    )


def test_a_list_of_discontinuities_bounds_numbered_solutions(shared):
    path = shared / "frames/disconts20201205.snx"
    assert sum(map(len, frames.read(path).intervals.values())) == 4758
    # A daily solution numbers every station 1. Only for some is that the list's number too.
    with pytest.warns(frames.FramesWarning, match="numbers the solutions of 8 stations.*AUCK"):
        day = frames.read(shared / "sinex/APS150750.SNX", discontinuities=path)
    ends = dict(zip(day.names, day.columns["valid_to"], strict=True))
    assert ends["AUCK"] == ""
    assert any(ends.values()) and all(end > "2015-03-16" for end in ends.values() if end)


@pytest.mark.parametrize(
    "name", ["disconts20201205.snx", "ITRF2014-psd-gnss.dat", "ITRF2020-psd-gnss.snx"]
)
def test_lists_and_models_can_be_shown_but_are_not_points(shared, table, command, name):
    path = shared / "frames" / name
    assert len(next(iter(command("convert", path, "--json").json.values()))) > 100
    for words in (("align", path, table), ("combine", path), ("fit", path, table)):
        outcome = command(*words)
        assert outcome.status == 2 and "holds no" in outcome.err


@pytest.mark.filterwarnings("ignore:.*have no flag")
def test_bernese_coordinates_with_their_velocities(tmp_path):
    coordinates, velocities = tmp_path / "a.crd", tmp_path / "a.vel"
    coordinates.write_text(CRD)
    velocities.write_text(VEL)
    points = frames.read(coordinates, velocities=velocities, epoch=2022)
    assert (points.names, points.frame) == (("AAAA", "Pillar 7"), "IGS20")
    assert points.coordinates[:, 0] == pytest.approx([4199999.97, 4579999.98], abs=1e-9, rel=0)
    with pytest.raises(frames.InputError, match="velocities only"):
        frames.read(velocities)
    with pytest.raises(frames.InputError, match="no velocities"):
        frames.read(coordinates, epoch=2022)
    velocities.write_text(VEL.replace("Pillar 7", "Pillar 8"))
    with pytest.warns(frames.FramesWarning, match="no velocity for Pillar 7"):
        assert frames.read(coordinates, velocities=velocities, epoch=2022).names == ("AAAA",)
    coordinates.write_text(CRD[:-4])
    with pytest.raises(frames.InputError, match="line 8"):
        frames.read(coordinates)


def test_a_table_that_is_cut_short(examples, tmp_path):
    content = (examples / "tie-reference.ssc").read_text()
    for end in (-3, -30, content.rindex("\n", 0, -1)):
        (tmp_path / "cut.ssc").write_text(content[:end])
        with pytest.raises(frames.InputError, match=r"line \d+: "):
            frames.read(tmp_path / "cut.ssc")


def test_a_catalog_saved_as_a_table_is_still_a_catalog(shared, table, tmp_path, command):
    assert command("convert", table, "-o", tmp_path / "itrf.csv").status == 0
    solution = frames.read(shared / "sinex/APS150750.SNX")
    one, other = (frames.align(solution, path).points for path in (table, tmp_path / "itrf.csv"))
    assert np.abs(one.coordinates - other.coordinates).max() < 1e-6


def test_fourteen_parameters_between_the_itrf_tables(shared, table, command):
    older = shared / "frames/ITRF2008_GNSS.SSC.txt"
    found = command("fit", table, older, "--rates", "--reject", "--json").json["transformation"]
    published = frames.transformation("ITRF2014", "ITRF2008").with_epoch(found["epoch"]).parameters
    limits = {"t": 2 * MM, "r": 0.05 * MAS, "s": 0.2 * PPB}
    assert len(found["parameters"]) == 14
    for name, value in found["parameters"].items():
        assert abs(value - published.get(name, 0)) < limits[name.removeprefix("d")[0]]


def test_transform_takes_a_catalog_to_an_epoch(table, command):
    words = "--from", "ITRF2014", "--to", "ITRF2014", "--to-epoch", "2000.0", "--json"
    rows = {row["name"]: row for row in command("transform", table, *words).json["points"]}
    assert rows["GRAS"]["x"] == pytest.approx(4581690.8289 + 10 * 0.01377, abs=1e-8, rel=0)


@pytest.mark.parametrize(
    "sample", ["tie-gnss.snx", "tie-reference.ssc", "crd", "vel", "dat", "list"]
)
def test_damaged_files_give_only_the_library_s_own_error(examples, tmp_path, sample):
    made = {
        "crd": CRD.replace("Pillar 7", "PIL7    "),
        "vel": VEL,
        "dat": " AAAA  A 10001M001 11:070:20783 E 3 26.01 0.58 8.67 0.07 GPS\n"
        " N 1 -8.9 0.5\n U 0\n",
        "list": "+SOLUTION/DISCONTINUITY\n"
        " AAAA  A    1 P 00:000:00000 18:135:27000 P - \n"
        "-SOLUTION/DISCONTINUITY\n",
    }
    content = made[sample].encode() if sample in made else (examples / sample).read_bytes()
    (tmp_path / "a.crd").write_text(CRD)
    (tmp_path / "a.vel").write_text(VEL)
    generator, path, refused = np.random.default_rng(0), tmp_path / "damaged", 0
    for _ in range(120):
        path.write_bytes(damaged(content, generator))
        option = {"vel": "velocities", "dat": "post_seismic", "list": "discontinuities"}.get(sample)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", frames.FramesWarning)
            try:
                if option is None:
                    frames.write(frames.read(path), tmp_path / "out.snx")
                else:
                    frames.read(
                        tmp_path / "a.crd",
                        epoch=2015,
                        **{"velocities": tmp_path / "a.vel", option: path},
                    )
            except frames.FramesError:
                refused += 1
    assert 20 < refused < 115  # Some damage is harmless, and must not be refused.


def damaged(content, generator):
    pieces = [
        b"",
        b" ",
        b"\n",
        b"-",
        b"+",
        b"9",
        b"0",
        b".",
        b"E",
        b"E+99",
        b"\xff",
        b"\0",
        b"9" * 30,
    ]
    for _ in range(generator.integers(1, 4)):
        start = generator.integers(len(content))
        piece = pieces[generator.integers(len(pieces))]
        lost = generator.choice([len(piece), len(piece), 0, 1, 80])
        content = content[:start] + piece + content[start + lost :] or b" "
    return content


@pytest.mark.parametrize("titles", [1, 700])
def test_a_dgfi_list_with_days_of_the_year_under_a_page_of_titles(tmp_path, titles):
    values = "4273810.77  0.001  1027226.64  0.002  4608634.97  0.003"
    text = (
        "A line of the title page, of no meaning\n"
        * titles
        + "Reference frame: IGb08/ITRF2008\nReference epoch: 2010-01-01 00:00:00\n\n"
        "Nr.  STATION NAME  X[m]  sig_X[m]  Y[m]  sig_Y[m]  Z[m]  sig_Z[m]  ID-SNX  START  END\n\n"
        f"  1  AAAA 12345M001  {values}  A  1  2005:032  2016:060\n"
        f"  2  BBBB BBBB       {values}  A  1  2005:001  2016:150\n\n"
        " Solution description\n ====================\n - Name: none\n"
    )
    (path := tmp_path / "NET.CRD").write_text(text)
    points = frames.read(path)
    assert (points.names, points.frame, points.epochs[0]) == (("AAAA", "BBBB"), "IGb08", 2010)
    assert points.sigmas[0] == pytest.approx([0.001, 0.002, 0.003])
    assert points.columns["domes"] == ("12345M001", "")
    assert points.columns["data_start"][0].startswith("2005-02-01")
    assert points.columns["data_end"][0].startswith("2016-03-01")
