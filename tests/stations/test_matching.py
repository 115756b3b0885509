import numpy as np
import pytest

from frames import InputError, Points
from frames.stations.matching import match


def plain(names, **options):
    return Points(names, np.zeros((len(names), 3)), **options)


def stations(*rows, **options):
    """Rows of a name, and optionally a DOMES number, a start and an end."""
    fields = [[*row.split(","), "", "", ""] for row in rows]
    columns = {
        key: [row[index] for row in fields]
        for index, key in enumerate(["domes", "valid_from", "valid_to"], 1)
    }
    columns["site_code"] = [row[0].split("_")[0] for row in fields]
    return plain([row[0] for row in fields], columns=columns, **options)


def pairs(first, second, **options):
    found = match(first, second, **options)
    return {
        first.names[one]: second.names[other]
        for one, other in zip(found.first, found.second, strict=True)
    }


@pytest.mark.parametrize("collide", [False, True])
def test_names_in_any_order(monkeypatch, collide):
    if collide:
        monkeypatch.setattr(
            "frames.stations.matching._hashes", lambda points: np.arange(len(points))
        )
    order = np.random.default_rng(0).permutation(1000)
    found = match(plain(range(990)), plain(order[order >= 5]))
    assert found.first.tolist() == order[order >= 5][found.second].tolist() == list(range(5, 990))
    assert found.only_first == tuple("01234")
    assert sorted(found.only_second) == [str(name) for name in range(990, 1000)]


@pytest.mark.parametrize("other", ["ABA", "BC"])
def test_a_repeated_name_is_an_error(other):
    with pytest.raises(InputError, match="duplicate point name A"):
        match(plain("ABA"), plain(other))


def test_the_domes_number_comes_before_the_code():
    first = stations("OLD,10001M001", "SAME,10002M001", "BARE", "NUMB,10004M001")
    second = stations("NEW,10001M001", "SAME,10002M002", "bare,10003M001", "NUMB")
    assert pairs(first, second) == {"OLD": "NEW", "BARE": "bare", "NUMB": "NUMB"}


def test_receivers_on_one_marker_are_told_apart_by_code_or_refused():
    both = stations("ONE,10001M001", "TWO,10001M001")
    assert pairs(both, stations("TWO,10001M001")) == {"TWO": "TWO"}
    with pytest.raises(InputError, match="ambiguous"):
        match(both, stations("ELSE,10001M001"))


def test_one_code_for_two_markers_is_ambiguous():
    with pytest.raises(InputError, match="ambiguous"):
        match(plain(["SITE"]), stations("SITE_a,10001M001", "SITE_b,10001M002"))


def test_the_epoch_chooses_the_segment():
    catalog = stations("A_1,,,2005-01-01", "A_2,,2005-01-01,2012-01-01", epochs=2010, velocities=0)
    assert pairs(plain("A", epochs=2003), catalog) == {"A": "A_1"}
    assert pairs(plain("A", epochs=2003), catalog, epoch=2005) == {"A": "A_2"}
    assert pairs(plain("A", epochs=2013), catalog) == {}
    assert pairs(plain(["A_1"]), catalog) == {"A_1": "A_1"}
    assert pairs(catalog, catalog.replace(epochs=2000)) == {"A_1": "A_1"}
    with pytest.raises(InputError, match="2 solutions and no epoch"):
        match(plain("A"), catalog)
