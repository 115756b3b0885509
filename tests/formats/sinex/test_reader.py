import gzip

import ncompress
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import frames
from tests.formats.sinex import sinex_text as text
from tests.realisation import simulation

COUNTS = {
    "sinex/13212_IGN_2008-177.SNX": 3,
    "sinex/APS150750.SNX": 18,
    "sinex/JAX0MGXFIN_20202440000_01D_000_SOL.SNX": 133,
    "sinex/WARK2015LT.SNX": 3,
    "sinex/igs22P2223.ssc": 579,
    "sinex/igs22P22232.ssc": 561,
    "sinex/igs22P22233.ssc": 551,
    "sinex/igs22P22234.ssc": 554,
    "sinex/test.snx": 4,
    "sinex/testsnx1.in.snx": 20,
    "sinex/testsnx2.in.snx": 20,
    "frames/SLRF2014_POS+VEL_2030.0_200428.snx": 223,
    "frames/SLRF2020_POS+VEL_2023.10.02.snx": 227,
}


@pytest.fixture(scope="module")
def sample():
    """The text, values and covariance of four simulated stations."""
    generator = np.random.default_rng(1)
    names, positions = simulation.stations(4, generator)
    covariance = simulation.correlated(12, generator)
    estimate = text.vector_block(
        "ESTIMATE", text.labels_of(names), positions.ravel(), np.sqrt(np.diag(covariance))
    )
    content = text.whole(12, estimate, text.matrix_block("MATRIX_ESTIMATE L COVA", covariance))
    return content, positions, covariance


@pytest.fixture
def read(tmp_path):
    def from_content(content):
        path = tmp_path / "solution.snx"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return frames.read(path)

    return from_content


@pytest.mark.parametrize("name", COUNTS)
def test_real_files_give_the_numbers_in_their_columns(shared, name):
    points, content = frames.read(shared / name), (shared / name).read_text(encoding="latin-1")
    lines = [line for line in text.block(content, "SOLUTION/ESTIMATE") if line[7:10] == "STA"]
    solutions = {line[14:26]: None for line in lines}
    lines.sort(key=lambda line: list(solutions).index(line[14:26]))
    assert len(set(points.names)) == len(points) == COUNTS[name]
    assert points.coordinates.ravel().tolist() == [float(line[47:68]) for line in lines]
    assert np.allclose(points.sigmas.ravel(), [float(line[69:80]) for line in lines], 1e-4, 0)
    if "MATRIX_ESTIMATE" in content:
        expected = text.matrix(content, "SOLUTION/MATRIX_ESTIMATE", len(lines))
        assert np.allclose(points.covariance.dense(), expected, 5e-16, 0)


def test_a_wrong_count_warns_and_a_comment_names_the_frame(shared):
    with pytest.warns(frames.FramesWarning, match="line 1: the header counts 1,032"):
        points = frames.read(shared / "sinex/F1_231600.SNX")
    assert (points.names, points.frame) == (("BRUX", "TRO1", "ZIMM"), "IGS20")
    assert points.columns["domes"] == ("", "", "")


def test_other_parameters_are_reported(shared, command):
    result = command("convert", shared / "sinex/igs22P2223.ssc", "--json").json
    assert result["eliminated"]["XPO"] == 7
    assert sum(result["eliminated"].values()) == 1775 - 3 * 579


def test_solutions_and_points_of_one_site_get_names_of_their_own(shared):
    points = frames.read(shared / "frames/SLRF2020_POS+VEL_2023.10.02.snx")
    assert {"1181", "7110_1", "7110_4", "7810_A", "7810_B"} <= set(points.names)
    assert points.velocities[0, 0] == -0.160170976196750e-01


@pytest.mark.parametrize("side", "LU")
@pytest.mark.parametrize("kind", ["COVA", "CORR", "INFO"])
def test_every_form_of_matrix_with_other_parameters_among_the_stations(read, side, kind):
    generator = np.random.default_rng(2)
    names, positions = simulation.stations(3, generator)
    labels = [*text.labels_of(names), "XPO    ---- --    1 21:001:00000 mas  2"]
    values, covariance = np.append(positions, 120.0), simulation.correlated(10, generator)
    order = generator.permutation(10)
    mixed = covariance[np.ix_(order, order)]
    forms = {"COVA": mixed, "CORR": text.correlations(mixed), "INFO": np.linalg.inv(mixed)}
    estimate = text.vector_block(
        "ESTIMATE", [labels[row] for row in order], values[order], np.sqrt(np.diag(mixed))
    )
    matrix = text.matrix_block(f"MATRIX_ESTIMATE {side} {kind}", forms[kind])
    points = read(text.whole(10, estimate, matrix)).select(names)
    assert np.abs(points.coordinates - positions).max() < 1e-8
    assert np.abs(points.covariance.dense() - covariance[:9, :9]).max() < 1e-17


@pytest.mark.parametrize("scaled", [False, True])
def test_the_listed_sigmas_say_whether_a_weight_matrix_holds_the_variance_factor(
    read, sample, scaled
):
    content, _, covariance = sample
    statistics = f"+SOLUTION/STATISTICS\n {'VARIANCE FACTOR':30} 4.0\n-SOLUTION/STATISTICS\n"
    weights = np.linalg.inv(covariance) * (1 if scaled else 4)
    start = content[: content.index("+SOLUTION/MATRIX")] + statistics
    points = read(start + text.matrix_block("MATRIX_ESTIMATE L INFO", weights) + "%ENDSNX")
    assert np.abs(points.covariance.dense() - covariance).max() < 1e-17


def test_a_station_without_a_velocity_is_not_taken_to_stand_still(read, sample):
    labels = text.labels_of(["A", "B"]) + text.labels_of(["A"], ("VELX", "VELY", "VELZ"))
    values = [*sample[1][:2].ravel(), 0.01, 0.02, 0.03]
    with pytest.warns(frames.FramesWarning, match="no velocity is given for B"):
        points = read(text.whole(9, text.vector_block("ESTIMATE", labels, values, [0.001] * 9)))
    assert points.velocities.tolist() == [[0.01, 0.02, 0.03], [0, 0, 0]]
    assert points.velocity_sigmas[:, 0] == pytest.approx([0.001, 0.1])


SAVED = {
    "crlf": lambda content: content.replace("\n", "\r\n"),
    "cr": lambda content: content.replace("\n", "\r"),
    "padded": lambda content: "".join(f"{line:<90}\n" for line in content.splitlines()),
    "fortran double": lambda content: content.replace("E-", "D-").replace("E+", "d+"),
    "mark": lambda content: content.encode("utf-8-sig"),
    "utf-16": lambda content: content.encode("utf-16"),
    "gzip": lambda content: gzip.compress(content.encode()),
    "compress": lambda content: ncompress.compress(content.encode()),
    "no header": lambda content: content.split("\n", 1)[1],
    "comments": lambda content: content.replace("\n ", "\n*\xe9\n\n ").encode("latin-1"),
}


@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved(read, sample, way):
    points, plain = read(SAVED[way](sample[0])), read(sample[0])
    assert np.array_equal(points.coordinates, plain.coordinates)
    assert np.array_equal(points.covariance.dense(), plain.covariance.dense())


@pytest.mark.parametrize("style", ["{:21.14e}", "{:+21.14E}", "{:21.13E}", "{:.16e}", "{:.22f}"])
def test_matrix_numbers_in_any_style(read, sample, style):
    content, _, covariance = sample
    start = content[: content.index("+SOLUTION/MATRIX")]
    points = read(
        start + text.matrix_block("MATRIX_ESTIMATE L COVA", covariance, style) + "%ENDSNX"
    )
    assert np.allclose(points.covariance.dense(), covariance, 1e-12, 0)


@given(st.integers(0, 10**15 - 1), st.integers(-99, 99), st.sampled_from(["0.", "-.", " ."]))
def test_the_fast_path_reads_numbers_as_python_does(digits, exponent, start):
    from frames.formats.sinex.matrix import _numbers

    figures = f"{digits:015d}"
    for field in (f"{start}{figures}", f"-{figures[0]}.{figures[1:]}"):
        data = f" {field}E{exponent:+03d}".encode()
        values, sound = _numbers(data, np.array([0]))
        assert sound[0]
        assert values[0] == pytest.approx(float(data), rel=3e-16, abs=0)


def test_a_file_cut_anywhere_is_an_error_with_a_line(read, sample):
    content = sample[0]
    for end in range(10, len(content) - 2, 17):
        with pytest.raises(frames.InputError, match=r"line \d+: "):
            read(content[:end])


def edited(content, line, change):
    lines = content.split("\n")
    lines[line - 1 : line] = change(lines[line - 1])
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("line", "change", "message"),
    [
        (1, lambda old: [old.replace("00012", "1000000000")], "line 1: .* claims 1,000,000,000"),
        (3, lambda old: ["1000000000" + old[6:]], "line 3: '1000000000' is not an index"),
        (4, lambda old: [], "line 4: parameter 2 is missing"),
        (4, lambda old: [old, old], "line 5: index 2 is also on line 4"),
        (4, lambda old: [old.replace(" m  ", " km ")], "line 4: STAY must be in m"),
        (4, lambda old: [old.replace("21:001", "21:401")], "line 4: .* not a SINEX epoch"),
        (4, lambda old: [old[:60]], "line 4: the line is cut short"),
        (4, lambda old: [old[:47] + f"{'NaN':>21}" + old[68:]], "line 4: 'NaN' is not a number"),
        (15, lambda old: [], "line 47: expected -SOLUTION/ESTIMATE|line 46: expected"),
        (16, lambda old: [old.replace("COVA", "SRIF")], "line 16: .* followed by L or U"),
        (17, lambda old: [], "line 16: .* no diagonal element for parameter 1"),
        (17, lambda old: [old[:13] + "-" + old[14:]], "line 17: a diagonal element is negative"),
        (17, lambda old: [old + " 1.0"], "line 17: an element lies outside triangle L"),
        (18, lambda old: [old, old], "line 19: an element is given twice"),
        (18, lambda old: [old, " 999999999 1 1.0"], "line 19: an index lies outside"),
        (18, lambda old: [old, " 1000000000 1 1.0"], "line 19: an index lies far outside"),
        (18, lambda old: [old[:20] + "x" + old[21:]], "line 18: .* is not a number"),
        (18, lambda old: [old[:32] + "01" + old[34:]], "line 16: .* not positive semi-definite"),
    ],
)
def test_an_inconsistent_file_is_an_error_with_its_line(read, sample, line, change, message):
    with pytest.raises(frames.InputError, match=message):
        read(edited(sample[0], line, change))


def test_sigmas_that_contradict_the_matrix_are_pointed_out(read, sample):
    with pytest.warns(frames.FramesWarning, match="line 4: the sigma of STAY of S000 is 0.5"):
        read(edited(sample[0], 4, lambda old: [old[:69] + "5.00000E-01"]))


def test_a_matrix_that_cannot_fit_is_refused_before_it_is_made(read, monkeypatch):
    names, positions = simulation.stations(999, np.random.default_rng(3))
    estimate = text.vector_block("ESTIMATE", text.labels_of(names), positions.ravel(), [1] * 2997)
    diagonal = "".join(f" {row} {row} 1.0\n" for row in range(1, 2998))
    title = "SOLUTION/MATRIX_ESTIMATE L COVA\n"
    monkeypatch.setattr("frames.support.limits.memory_limit", lambda: 2**27)
    assert read(text.whole(2997, estimate, f"+{title}{diagonal}-{title}")).covariance.independent
    with pytest.raises(frames.InputError, match="2,997 x 2,997 matrix"):
        read(text.whole(2997, estimate, f"+{title}{diagonal} 9 1 0.1\n-{title}"))


@pytest.mark.parametrize(
    ("line", "change", "message"),
    [
        (4, lambda old: [old.replace("STAY", "STAX")], "line 4: STAX of S000 is given twice"),
        (4, lambda old: [old.replace("STAY", "XPO ")], "line 5: S000 has no STAY"),
        (4, lambda old: [old.replace("21:001", "21:002")], "line 3: S000 needs one epoch"),
    ],
)
def test_one_faulty_station_is_left_out_and_the_others_stay(read, sample, line, change, message):
    whole = read(sample[0])
    with pytest.warns(frames.FramesWarning, match=message):
        rest = read(edited(sample[0], line, change))
    assert rest.names == whole.names[1:]
    assert np.array_equal(rest.covariance.dense(), whole[1:].covariance.dense())


@pytest.mark.parametrize("name", COUNTS)
def test_a_block_read_at_once_is_what_its_lines_give(shared, name, monkeypatch):
    from frames.formats.sinex import parameters
    from frames.formats.sinex.blocks import SinexFile

    block = SinexFile(shared / name).blocks["SOLUTION/ESTIMATE"]
    quick = parameters.read_parameters(block)
    monkeypatch.setattr(parameters, "_regular_parameters", lambda block: None)
    assert repr(quick) == repr(parameters.read_parameters(block))
