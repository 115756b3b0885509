"""``frames adjust`` as a user runs it."""

import numpy as np
import pytest

import frames
from tests.network.surveys import lattice, survey


@pytest.fixture
def madrid(examples):
    return examples / "madrid-points.csv", examples / "madrid-observations.csv", "--angles", "gon"


def test_the_report_is_in_the_fields_units(command, madrid):
    outcome = command("adjust", *madrid)
    assert (outcome.status, outcome.err) == (0, "")
    assert "origin and orientation are free; distances fix the scale" in outcome.out
    assert all(unit in outcome.out.split() for unit in ("gon", "cc", "mm"))


def test_json_follows_the_input(command, madrid):
    result = command("adjust", madrid[1], madrid[0], *madrid[2:], "--json").json
    lines = [line.split(",") for line in madrid[1].read_text().splitlines()[1:]]
    rows = result["residuals"]
    assert [(row["kind"], row["from"], row["to"]) for row in rows] == [
        (kind, station, target) for kind, station, _, target, *_ in lines
    ]
    assert rows[0]["observed"] == pytest.approx(61.8975 * np.pi / 200)
    assert rows[0]["adjusted"] - rows[0]["observed"] == pytest.approx(rows[0]["residual"])
    squares = sum((row["residual"] / row["sigma"]) ** 2 for row in rows)
    assert squares == pytest.approx(result["statistics"]["vtpv"])
    assert {"name", "east", "north", "se", "sn", "corr_en"} <= set(result["points"][0])


def test_datum_flags(command, madrid):
    flags = "--datum", "Centro,Dehesa:x", "--offset", "tx=1,ty=-2", "--json"
    result = command("adjust", *madrid, *flags).json
    centro = result["points"][0]
    assert (centro["east"], centro["north"]) == pytest.approx((431527.019, 4471216.713), abs=1e-6)
    assert centro["se"] < 1e-8
    assert result["transformation"]["parameters"] == pytest.approx(
        {"tx": 1, "ty": -2, "r": 0}, abs=1e-5
    )


def test_outputs(command, madrid, tmp_path):
    table, page = tmp_path / "out.csv", tmp_path / "out.html"
    result = command("adjust", *madrid, "-o", table, "--report", page, "--json").json
    assert frames.read(table).coordinates[3, 0] == pytest.approx(
        result["points"][3]["east"], abs=1e-5
    )
    assert "Escuelas" in page.read_text(encoding="utf-8")


def test_several_tables_and_one_workbook(madrid, tmp_path):
    import openpyxl

    points, observations = (path.read_text().splitlines() for path in madrid[:2])
    (tmp_path / "a.csv").write_text("\n".join(observations[:19]))
    (tmp_path / "b.csv").write_text(
        "\n".join([observations[0], *observations[19:], "distance,Centro,,Centro,1,1"])
    )
    parts = frames.read_network(madrid[0], tmp_path / "a.csv", tmp_path / "b.csv", angles="gon")
    with pytest.raises(frames.InputError, match=r"b\.csv, line 7: the distance Centro to Centro"):
        frames.adjust(parts)
    book = openpyxl.Workbook()
    for sheet, lines in ((book.active, points), (book.create_sheet(), observations)):
        for line in lines:
            sheet.append(line.split(","))
    book.save(tmp_path / "both.xlsx")
    result = frames.adjust(frames.read_network(tmp_path / "both.xlsx", angles="gon"))
    assert result.statistics.vtpv == pytest.approx(11.574, abs=5e-4)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--datum", "Centro"], 3, "orientation is free"),
        (["--datum", "Centre,Dehesa"], 2, "did you mean Centro"),
        (["--datum-weights"], 2, "need sigmas"),
        (["--offset", "r=0.5"], 2, "needs a unit"),
        (["--method", "qr"], 2, "method must be one of"),
        (["--crs", "EPSG:1"], 2, "not a CRS"),
        (["--confidence", "95"], 2, "between 0 and 1"),
    ],
)
def test_refusals(command, madrid, flags, status, message):
    outcome = command("adjust", *madrid, *flags)
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err
    assert len(outcome.err.splitlines()) <= 2


def test_a_missing_table_is_asked_for(command, madrid):
    assert "table of observations is missing" in command("adjust", madrid[0]).err
    assert "table of points is missing" in command("adjust", *madrid[1:]).err


def test_the_report_of_a_large_network_stays_short():
    truth, lines = lattice(15)
    result = frames.adjust(survey(truth, ("direction", lines), ("distance", lines)))
    assert len(result.report().splitlines()) < 170
    assert len(result.report(full=True).splitlines()) > len(result.residuals)
