import datetime as dt
import gzip

import numpy as np
import pyproj
import pytest

import frames
from tests.realisation import simulated_series
from tests.realisation.simulated_series import horizons

DATES, EPOCHS = simulated_series.noons(dt.date(1999, 12, 30), 4)
GEOGRAPHIC = np.array([-117.4028, 35.6975, 644.4]) + np.outer(np.arange(4), [1e-7, -2e-7, 0.003])
XYZ = np.column_stack(
    pyproj.Transformer.from_crs(7912, 7789, always_xy=True).transform(*GEOGRAPHIC.T)
)
LOCAL = np.array([[1.0, 0.1, -0.4], [0.1, 1.0, 0.25], [-0.4, 0.25, 1.0]]) * np.outer(
    *[[0.001, 0.002, 0.005]] * 2
)
BLOCKS = horizons(XYZ).swapaxes(1, 2) @ LOCAL @ horizons(XYZ)
TRUE = frames.Points(["P595"] * 4, XYZ, covariance=BLOCKS, epochs=EPOCHS)


def tenv3(newer=True):
    geod = pyproj.Geod(ellps="GRS80")
    lines = ["site YYMMMDD yyyy.yyyy __MJD week d reflon _e0(m) __east(m) ____n0(m) _north(m)"]
    for day, year, (lon, lat, height) in zip(DATES, EPOCHS, GEOGRAPHIC, strict=True):
        east, north = -geod.inv(-117.4, lat, lon, lat)[2], geod.inv(0, 0, 0, lat)[2]
        parts = " ".join(
            f"{int(value)} {value - int(value):.6f}" for value in (east, north, height)
        )
        more = f" {lat:.10f} {lon:.10f} {height:.5f}" if newer else ""
        start = f"P595 {day:%y%b%d} {year:.4f} 0 0 0 -117.4".upper()
        lines.append(f"{start} {parts} 0.0083 0.001 0.002 0.005 0.1 -0.4 0.25{more}")
    return "\n".join(lines) + "\n"


def pbo(version=1):
    times = (
        "YYYYMMDD HHMMSS JJJJJ.JJJJ" if version == 1 else "YYYY-MM-DDTHH:MM:SS.SSS YYYY.YYYYYYYYY"
    )
    lines = [
        "PBO Station Position Time Series. Reference Frame : IGS14",
        "4-character ID: P595",
        "Start Field Description",
        "End Field Description",
        f"*{times} X Y Z Sx Sy Sz Rxy Rxz Ryz NLat Elong Height dN dE dU Sn Se Su Rne Rnu Reu Soln",
    ]
    for day, place, block in zip(DATES, XYZ, BLOCKS, strict=True):
        sigmas = np.sqrt(np.diag(block))
        correlations = (block / sigmas / sigmas[:, None])[np.triu_indices(3, 1)]
        numbers = " ".join(
            f"{value:.5f}" for value in (*place, *sigmas, *correlations, *np.zeros(12))
        )
        time = f"{day:%Y%m%d} 120000 0.5" if version == 1 else f"{day}T12:00:00.000 0.5"
        lines.append(f" {time} {numbers} final")
    return "\n".join(lines) + "\n"


TEXTS = {
    "txyz2": simulated_series.txyz2("P595", DATES, TRUE),
    "tenv3": tenv3(),
    "older tenv3": tenv3(newer=False),
    "pbo": pbo(),
    "ginan": pbo(version=2),
}


@pytest.mark.parametrize("saved", ["plain", "windows", "gzip"])
@pytest.mark.parametrize("layout", TEXTS)
def test_every_layout_gives_the_same_series(layout, saved, tmp_path):
    text, path = TEXTS[layout], tmp_path / "series.txt"
    content = (
        text.replace("\n", "\r\n").encode("utf-8-sig") if saved == "windows" else text.encode()
    )
    path.write_bytes(gzip.compress(content) if saved == "gzip" else content)
    points = frames.read(path)
    assert points.names == TRUE.names and points.geocentric
    assert points.frame == ("IGS14" if layout in ("pbo", "ginan") else None)
    assert np.abs(points.epochs - EPOCHS).max() < 1e-10
    assert np.abs(points.coordinates - XYZ).max() <= (5e-5 if layout == "txyz2" else 5e-6)
    assert np.abs(points.covariance.blocks() - BLOCKS).max() < 0.005 * BLOCKS.max()


def test_potsdams_correlations_make_the_height_its_weakest_axis(shared):
    points = frames.read(shared / "producers/POTS.txyz2.gz")
    assert len(points) == 9164 and points.coordinates[0, 0] == 3800689.8576985
    turn = horizons(points.coordinates[:1])[0]
    local = np.median(turn @ points.covariance.blocks() @ turn.T, axis=0)
    sigmas = np.sqrt(np.diag(local))
    assert sigmas[2] > 2 * sigmas[:2].max()
    assert np.abs(local / sigmas / sigmas[:, None] - np.eye(3)).max() < 0.3


@pytest.mark.parametrize(
    ("layout", "old", "new", "message"),
    [
        ("txyz2", "00JAN01", "00JAN05", "line 3: expected a date"),
        ("txyz2", "00JAN02 2000.0041", "00JAN01 2000.0014", "line 4: the station already has"),
        ("tenv3", "0.001 0.002", "0.000 0.002", "line 2: a sigma is not positive"),
        ("tenv3", "0.1 -0.4 0.25", "0.9 -0.9 0.9", "line 2: the correlations contradict"),
        ("pbo", "20000101 120000 0.5", "20000101 120000", "line 8: .* cut short"),
        ("pbo", "20000101", "20001301", "line 8: expected a date"),
        ("pbo", "Rxy Rxz", "Rxz Rxy", "line 5: expected the titles"),
        ("pbo", "4-character ID", "", "needs its '4-character ID'"),
        ("pbo", f"{XYZ[1, 0]:.5f}", "NaN", "line 7: .* must be numbers"),
        ("pbo", f"{XYZ[1, 0]:.5f}", "0.0", "line 7: this position is not on the Earth"),
    ],
)
def test_faults_are_named_with_their_line(layout, old, new, message, tmp_path):
    (tmp_path / "series").write_text(TEXTS[layout].replace(old, new))
    with pytest.raises(frames.InputError, match=message):
        frames.read(tmp_path / "series")


@pytest.mark.filterwarnings("ignore::frames.FramesWarning")
@pytest.mark.parametrize("layout", ["txyz2", "tenv3", "pbo"])
def test_damaged_files_are_read_or_refused(layout, tmp_path):
    generator, path, read = np.random.default_rng(1), tmp_path / "series", 0
    pieces = [b"", b" ", b"\n", b"-", b"9", b"e99", b"nan", b"\xff", b"*", b".", b"_"]
    for _ in range(200):
        content, place = TEXTS[layout].encode(), generator.integers(len(TEXTS[layout]))
        piece = pieces[generator.integers(len(pieces))]
        path.write_bytes(content[:place] + piece + content[place + generator.integers(3) :])
        try:
            points = frames.read(path)
        except frames.InputError:
            continue
        read += 1
        assert np.isfinite(points.coordinates).all() and (points.sigmas > 0).all()
    assert 20 < read < 180


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("AAAA 15MAY19 2015.3785 57161 1845 2" + " 0.001" * 10, "an NGL .tenv series"),
        ("AAAA 15MAY19 2015.3785 57161 1845 2" + " 0.001" * 11, "an NGL .tenv series"),
        ("AAAA  15MAY19  1  Antenna_Type_Changed", "NGL's list of steps"),
    ],
)
def test_ngls_other_files_are_called_by_their_names(line, name, tmp_path):
    (path := tmp_path / "AAAA.txt").write_text(f"{line}\n" * 2)
    with pytest.raises(frames.InputError, match=name):
        frames.combine(path)


@pytest.mark.parametrize(
    ("option", "wanted"), [("discontinuities", "SOLUTION/DISCONTINUITY"), ("post_seismic", "ITRF")]
)
def test_a_table_of_dates_is_told_what_the_option_takes(option, wanted, examples, tmp_path):
    (path := tmp_path / "steps.csv").write_text("name,epoch\nDEMO,2015.38\n")
    with pytest.raises(frames.InputError, match=wanted):
        frames.combine(examples / "series-DEMO.txyz2", **{option: path})
