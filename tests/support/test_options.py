import warnings

import pytest

import frames
from frames.support.errors import collected_warnings, warn
from frames.support.options import command_spelling, key_values, option


@pytest.mark.parametrize(
    ("given", "keyword", "flag"),
    [
        (("to_epoch", 2010.0), "to_epoch=2010.0", "--to-epoch 2010.0"),
        (("source", "WGS 84"), 'source="WGS 84"', "--from 'WGS 84'"),
        (("reject", True), "reject=True", "--reject"),
        (("axes",), "axes=", "--axes"),
    ],
)
def test_an_option_is_spelled_for_its_caller(given, keyword, flag, monkeypatch):
    monkeypatch.setattr("sys.platform", "linux")
    with command_spelling():
        assert option(*given) == flag
    assert option(*given) == keyword


def test_key_values():
    assert key_values(" N = 36.0, at=WARK ", "the geoid", "N=1") == {"N": "36.0", "at": "WARK"}
    for wrong in ("N", "N=", "N=1,n=2", 5):
        with pytest.raises(frames.InputError, match="the geoid"):
            key_values(wrong, "the geoid", "N=1")


def test_a_warning_is_issued_once_and_a_trial_issues_none():
    with warnings.catch_warnings(record=True) as issued, collected_warnings() as outer:
        warnings.simplefilter("always")
        with collected_warnings() as inner:
            warn("a")
        with collected_warnings(hold=True) as trial:
            warn("b")
        warn("a")
    assert (outer, inner, trial) == (["a"], ["a"], ["b"])
    assert [str(each.message) for each in issued] == ["a"]


@pytest.mark.parametrize(
    ("system", "folder", "typed"),
    [
        ("linux", "my grids", "'my grids'"),
        ("win32", r"C:\Users\O'Neil\my grids", '"C:\\Users\\O\'Neil\\my grids"'),
        ("win32", r"C:\grids", r"C:\grids"),
    ],
)
def test_advice_is_quoted_for_this_systems_shell(system, folder, typed, monkeypatch):
    monkeypatch.setattr("sys.platform", system)
    with command_spelling():
        assert option("grids", folder) == f"--grids {typed}"
