import pytest
from hypothesis import given
from hypothesis import strategies as st

from frames import InputError
from frames.formats.tables.cells.angles import parse_dms, parse_packed


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("40°23'19,5067\"N", 145399.5067),
        ("40º 23´ 19.5067'' S", -145399.5067),
        ("N 40 23 19.5067", 145399.5067),
        ("40°23'19\".5067", 145399.5067),
        ("40d23m19.5s", 145399.5),
        ("40d23m19.5s S", -145399.5),
        ("40:23:19.5", 145399.5),
        ("-0 44 34.8", -2674.8),
        ("−0°44′34.8″", -2674.8),
        ("57-32-28.428", 207148.428),
        ("-0-00-01", -1),
        ("0°59′59″ W", -3599),
        ("3°30.5'W", -12630),
        ("3.5°W", -12600),
    ],
)
def test_angles_as_typed(text, seconds):
    assert parse_dms(text) * 3600 == pytest.approx(seconds, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("40 61 00", "60 or more"),
        ("40 20 75", "60 or more"),
        ("-40 20 10 S", "both a minus sign"),
        ("3 20 10 O", "German"),
        ("40.5 20 10", "only the last part"),
        ("40 -20 10", "not an angle"),
    ],
)
def test_faulty_angles(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_dms(text)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("-0.44348", -2674.8), ("40.3", 145800), ("40", 144000), ("5e-05", 0.5), ("1,0101W", -3661)],
)
def test_packed(text, seconds):
    assert parse_packed(text) * 3600 == pytest.approx(seconds, abs=1e-9)


def test_decimal_degrees_are_not_taken_for_packed():
    with pytest.raises(InputError, match="60 or more"):
        parse_packed("40.75")


@given(st.integers(-360 * 3600_000, 360 * 3600_000))
def test_printed_angles_read_back(thousandths):
    sign = "-" if thousandths < 0 else ""
    minutes, rest = divmod(abs(thousandths), 60_000)
    degrees, minutes = divmod(minutes, 60)
    expected = pytest.approx(thousandths / 3600_000, abs=1e-12)
    assert parse_dms(f"{sign}{degrees}-{minutes}-{rest / 1000}") == expected
    assert parse_packed(f"{sign}{degrees}.{minutes:02}{rest:05}") == expected
