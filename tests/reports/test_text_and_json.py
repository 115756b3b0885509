import json
import subprocess
import sys

import numpy as np
import pytest

import frames
from frames.core.result import Statistics
from frames.leastsquares.statistics import summarise
from frames.reports import common, present
from frames.reports.document import Column, Document, Facts, Table, Text
from frames.reports.render import terminal
from frames.reports.render.rows import Rows, encode, plain


def shown(*sections, full=False):
    return terminal.render(Document("Title", "Verdict.", None, sections), full=full)


def long_table(flagged_rows):
    flagged = np.isin(np.arange(1000), flagged_rows)
    names = [f"P{row}" for row in range(1000)]
    priority = -np.abs(np.arange(1000.0) - 500)
    return Table("Rows", [Column("name", names)], flagged, priority)


def test_a_cut_table_keeps_flagged_rows_then_the_notable_and_says_so():
    text = shown(long_table([3, 998]))
    assert "* P3\n" in text and "* P998\n" in text and "  P500\n" in text
    assert "15 of 1,000 rows; 2 flagged (*), all shown" in text
    assert len(text.splitlines()) < 25
    assert shown(long_table([3]), full=True).count("P") == 1000


def test_flagged_rows_that_do_not_fit_are_counted():
    assert "100 flagged (*), 85 of them not shown" in shown(long_table(range(100)))


def test_numbers_line_up_beside_wide_names_and_nan_is_blank():
    columns = [Column("name", ["東京", "Ab", "c"]), Column("v", [-0.01, np.nan, 12.34], 1, "mm")]
    assert shown(Table("T", columns)).splitlines()[-3:] == ["  東京   0.0", "  Ab", "  c     12.3"]


def test_no_text_reaches_the_terminal_with_control_characters():
    bad = "a\x1b[2J\r\u202eb"
    table = Table(bad, [Column(bad, [bad + "\n"], unit=bad)], note=bad)
    sections = [table, Facts(bad, [(bad, bad)]), Text(bad, bad), Text(bad, bad, verbatim=True)]
    text = terminal.render(Document(bad, bad, True, sections))
    assert text.replace("\n", "").isprintable()
    assert text.count(r"a\x1b[2J\r\u202eb") == 14


@pytest.mark.parametrize("long", [0, 10**9], ids=["arrow", "python"])
def test_the_fast_json_is_strict_and_equals_the_plain_one(long, monkeypatch):
    monkeypatch.setattr("frames.reports.render.rows._LONG", long)
    count = 9000
    numbers = np.random.default_rng(1).normal(size=count)
    numbers[[0, 8500, 2, 3, 4, 5]] = np.nan, np.inf, 3.0, -0.0, 1e22, 5e-324
    columns = {
        "100%": numbers,
        "name": ['a", \n%s é'] * count,
        "flag": numbers > 0,
        "pair": np.ones((count, 2)),
        "mixed": [None, np.float32(1.5), float("nan")] * 3000,
    }
    content = {
        "rows": Rows(columns),
        "none": Rows({}),
        "more": Statistics(a=np.int64(1), b=-np.inf),
    }
    parsed = json.loads("".join(encode(content)), parse_constant=pytest.fail)
    assert parsed == plain(content)
    assert [row["100%"] for row in parsed["rows"][:2]] == [None, numbers[1]]
    assert parsed["more"] == {"a": 1, "b": None}


def test_points_give_table_rows_and_each_warning_once():
    points = frames.Points(["007"], np.ma.masked_invalid([[1.0, np.nan]]), sigmas=0.5)
    content = json.loads("".join(present.json_pieces(points, warnings=["careful", "careful"])))
    row = {"name": "007", "x": 1.0, "y": None, "sx": 0.5, "sy": 0.5, "corr_xy": 0.0}
    assert content["points"] == [row]
    assert content["warnings"] == ["careful"]


@pytest.mark.parametrize(
    ("vtpv", "unknowns", "flagged", "words", "passed"),
    [
        (10, 10, 0, "passes", True),
        (10, 10, 2, "2 observations are flagged", False),
        (90, 10, 0, "larger than", False),
        (0.1, 10, 0, "smaller than", False),
        (0, 20, 0, "no redundancy", None),
    ],
)
def test_the_verdict(vtpv, unknowns, flagged, words, passed):
    statistics = summarise(observations=20, unknowns=unknowns, defect=0, vtpv=vtpv)
    text, outcome = common.verdict(statistics, flagged)
    assert words in text
    assert outcome is passed


def test_text_and_json_need_no_heavy_import():
    code = (
        "import sys, frames; p = frames.Points(None, [[0, 0]], sigmas=1); p.report(); p.as_json();"
        "print(*{'matplotlib', 'jinja2', 'pandas', 'pyproj'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
