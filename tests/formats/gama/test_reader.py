"""GNU Gama's files: the whole format, saved variants, limits and fuzzing."""

import gzip
import re

import numpy as np
import pytest

import frames
from frames.geodesy.axes import AXES, axes_matrix
from frames.geodesy.units import ARCSEC, CC
from frames.observations.network import contents_of
from tests.formats.fuzzing import fuzz, reader
from tests.network.surveys import bearing, scatter

TRUTH = scatter(4, 3)


def gama(body, network="", defaults="", parameters=""):
    return (
        '<?xml version="1.0"?>\n'
        '<gama-local xmlns="http://www.gnu.org/software/gama/gama-local">\n'
        f"<network {network}><description>Žižkov</description><parameters {parameters}/>\n"
        f"<points-observations {defaults}>\n{body}\n</points-observations>\n"
        "</network>\n</gama-local>\n"
    )


def dms(radians):
    minutes, seconds = divmod(round(np.degrees(radians % (2 * np.pi)) * 3600, 5), 60)
    return f"{int(minutes // 60)}-{int(minutes % 60)}-{seconds:.5f}"


def everything(axes="ne", sense="left"):
    """Errorless observations of every kind, with one point fixed and the others to be found."""
    own, sign = TRUTH @ axes_matrix(axes, 3), 1 if sense == "left" else -1
    turn = [sign * bearing(TRUTH, 0, target) for target in range(4)]
    sight = TRUTH[1] - TRUTH[0] + [0, 0, 0.2 - 1.5]
    gon = lambda radians: f"{radians % (2 * np.pi) * 200 / np.pi:.9f}"  # noqa: E731
    body = f"""<point id="A" x="{own[0, 0]}" y="{own[0, 1]}" z="{own[0, 2]}" fix="xyz" adj="XYZ"/>
<point id=" B " adj="xyz"/> <point id="Č" adj="xyz"/> <point id="D" adj="xy"/>
<obs from="A" from_dh="1.5">
<direction to="B" val="{gon(turn[1] - 1)}"/>
<direction to="Č" val="{dms(turn[2] - 1)}" stdev="2"/>
<angle bs="Č" fs="D" val="{gon(turn[3] - turn[2])}"/>
<azimuth to="B" val="{dms(turn[1])}"/>
<s-distance to="B" to_dh="0.2" val="{np.linalg.norm(sight)}"/>
<z-angle to="B" to_dh="0.2" val="{gon(np.arccos(sight[2] / np.linalg.norm(sight)))}"/>
<distance from="D" to="A" val="{np.linalg.norm((TRUTH[3] - TRUTH[0])[:2])}"/>
</obs>
<height-differences><dh from="B" to="Č" val="{TRUTH[2, 2] - TRUTH[1, 2]}" dist="4"/>
</height-differences>
<vectors><vec from="B" to="Č" dx="{(own[2] - own[1])[0]}" dy="{(own[2] - own[1])[1]}"
 dz="{(own[2] - own[1])[2]}"/>
<cov-mat dim="3" band="1">4 1 9 -2 16</cov-mat></vectors>
<coordinates><point id="D" x="{own[3, 0]}" y="{own[3, 1]}"/>
<cov-mat dim="2" band="0">25 36</cov-mat></coordinates>"""
    defaults = (
        'direction-stdev="10" angle-stdev="14" azimuth-stdev="5" zenith-angle-stdev="20" '
        'distance-stdev="1 2 0.5"'
    )
    return gama(body, f'axes-xy="{axes}" angles="{sense}-handed"', defaults, 'sigma-apr="3"')


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


@pytest.mark.parametrize("sense", ["left", "right"])
@pytest.mark.parametrize("axes", AXES)
def test_every_axis_and_sense(read, axes, sense):
    result = frames.adjust(read(everything(axes, sense)), sigma="apriori")
    expected = TRUTH @ axes_matrix(axes, 3)
    expected[3, 2] = np.nan
    assert result.points.names == ("A", "B", "Č", "D")
    assert result.points.coordinates == pytest.approx(expected, abs=1e-6, nan_ok=True)
    assert result.statistics.vtpv < 1e-6


def test_sigmas_and_their_units(read):
    result = frames.adjust(read(everything()))
    rows = result.as_json()["residuals"]
    slope, level = ((1 + 2 * (rows[row]["observed"] / 1000) ** 0.5) / 1000 for row in (4, 6))
    angles = [10 * CC, 2 * ARCSEC, 14 * CC, 5 * ARCSEC]
    expected = [*angles, slope, 20 * CC, level, 0.006, 0.002, 0.003, 0.004, 0.005, 0.006]
    assert [row["sigma"] for row in rows] == pytest.approx(expected)
    assert [row["line"] for row in rows[:3]] == [8, 9, 10]
    covariance = np.linalg.inv(result.matrices.weights.toarray()[8:11, 8:11])
    assert 1e6 * covariance == pytest.approx(np.array([[4, 1, 0], [1, 9, -2], [0, -2, 16]]))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: ("\n  " + text).encode(),
        lambda text: text.replace("?>", ' encoding="windows-1250"?>').encode("cp1250"),
        lambda text: text.replace("?>", '?><!DOCTYPE gama-local SYSTEM "gama-local.dtd">').encode(),
        lambda text: text.replace("Č", "&#268;").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_saved_variants(read, save):
    network, expected = read(save(everything())), read(everything())
    assert network.points.names == expected.points.names
    assert np.array_equal(
        contents_of(network).observations.values, contents_of(expected).observations.values
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('stdev="2"', 'stddev="2"', r"line 9: <direction> has no attribute stddev \(did you mean"),
        ('stdev="2"', 'stdev="2,5"', "line 9: stdev is not a number.*decimal point"),
        ('stdev="2"', 'stdev="0"', "line 9: the direction A to Č needs a sigma above zero"),
        ('angle-stdev="14"', "", "line 10: the angle at A from Č to D has no sigma"),
        ("<azimuth", "<bearing", "line 11: <obs> cannot hold <bearing>"),
        ('adj="xy"', 'adj="x"', "line 6: adj must be"),
        ('axes-xy="ne"', 'axes-xy="nn"', "line 3: axes must say"),
        ("</obs>", "", "cannot hold <height-differences>"),
        ("</gama-local>", "", "not well-formed XML"),
        ('dim="3"', 'dim="1000000000"', "dim 1e.09, and follows 3 observed values"),
        ("4 1 9 -2 16", "4 1 9 -2", "needs 5 numbers; got 4"),
        ("4 1 9 -2 16", "4 7 9 -2 16", "line 18: the covariance .* not positive definite"),
        ('<cov-mat dim="2" band="0">25 36</cov-mat>', "", "<coordinates> needs a <cov-mat>"),
        ("?>", '?><!DOCTYPE gama-local [<!ENTITY b "c"><!ENTITY d "&b;&b;&b;">]>', "XML entities"),
        ("?>", '?><!DOCTYPE gama-local [<!ENTITY b SYSTEM "other.txt">]>', "XML entities"),
        ("Žižkov", "<a>" * 100, "cannot hold <a>"),
        ("gama-local", "html", "is a web page"),
    ],
)
def test_faults_of_a_gama_file_name_their_line(read, old, new, message):
    with pytest.raises(frames.InputError, match=message) as caught:
        frames.adjust(read(everything().replace(old, new)))
    assert "net.gkf" in str(caught.value)


def test_an_entity_of_an_outside_dtd_is_not_skipped(read):
    text = everything().replace("?>", '?><!DOCTYPE gama-local SYSTEM "gama-local.dtd">')
    with pytest.raises(frames.InputError, match="undefined entity"):
        read(text.replace('stdev="2"', 'stdev="2&zero;"'))


@pytest.mark.parametrize(
    ("old", "new", "warning", "fewer"),
    [
        ('fs="D"', 'fs="E"', "1 observation left out .line 10.*coordinates of E", 1),
        ('<direction to="Č"', '<direction to="B"', "a set with one target", 2),
        ("<vec ", '<vec to_dh="2" ', "do not apply to <vec>", 0),
        ("<parameters ", '<parameters latitude="50" ', "latitude and ellipsoid are not used", 0),
    ],
)
def test_what_a_gama_file_loses_is_said(read, old, new, warning, fewer):
    with pytest.warns(frames.FramesWarning, match=warning):
        network = read(everything().replace(old, new))
    assert len(network) == 13 - fewer
    assert re.search(warning, frames.adjust(network).warnings[0])


@pytest.mark.slow
def test_fuzzed_gama_files(read):
    assert 20 < fuzz(read, [everything()], (".gkf",), range(300)) < 280


@pytest.mark.parametrize(
    ("text", "year"), [("2024.5", 2024.5), ("2020-01-01", 2020), ("0.0", None)]
)
def test_the_epoch_is_kept(read, text, year):
    points = frames.adjust(
        read(everything().replace("<network ", f'<network epoch="{text}" '))
    ).points
    assert points.epochs is None if year is None else (points.epochs == year).all()


def test_an_epoch_that_is_only_a_number_is_named(read):
    with pytest.warns(frames.FramesWarning, match="the epoch '3' of <network>"):
        assert read(everything().replace("<network ", '<network epoch="3" ')).points.epochs is None


def levelling_chain(count):
    """A closed loop whose neighbouring sections are correlated, and its misclosure of 20 mm."""
    points = "".join(f'<point id="{n}" adj="z"/>' for n in range(1, count))
    rows = [f'<dh from="{n}" to="{(n + 1) % count}" val="{0.02 / count}"/>' for n in range(count)]
    band = f'<cov-mat dim="{count}" band="1">{"4 1 " * (count - 1)}4</cov-mat>'
    loop = f"<height-differences>{''.join(rows)}{band}</height-differences>"
    return gama(f'<point id="0" z="100" fix="z"/>{points}{loop}')


@pytest.mark.parametrize("count", [10, 3000])
def test_a_band_stays_sparse(read, count):
    network = read(levelling_chain(count))
    observations = contents_of(network).observations
    stored = sum(block.size for _, block in (*observations.correlations, *observations.bands))
    assert stored <= 10 * count
    # One condition: vtpv is the squared misclosure over the sum of all elements of the covariance.
    assert frames.adjust(network).statistics.vtpv == pytest.approx(400 / (6 * count - 2))


FREE_STATION = """<point id="A" x="0" y="0" z="10" fix="xyz"/><point id="B" x="3" y="-9" fix="xy"/>
<point id="S" adj="{}"/>
<obs from="S">
<direction to="A" val="157.43341"/><s-distance to="A" val="11.1875"/><z-angle to="A" val="126.97619"/>
<direction to="B" val="220.00000"/><s-distance to="B" val="10.9076"/><z-angle to="B" val="127.58624"/>
</obs>"""  # noqa: E501


def test_observations_that_are_left_out_give_starting_values(read):
    sigmas = 'distance-stdev="3" direction-stdev="20" zenith-angle-stdev="20"'
    with pytest.warns(frames.FramesWarning, match="2 observations left out.*do not name z for B"):
        network = read(gama(FREE_STATION.format("xyz"), defaults=sigmas))
    assert frames.adjust(network).points.coordinates[2] == pytest.approx([10, -2, 14.6], abs=2e-4)


def test_a_plane_network_starts_from_slopes_and_zeniths(tmp_path):
    """No point has a z, and the new ones have no coordinates. Only the sights say how far."""
    points = "".join(
        f'<point id="P{at}" x="{north}" y="{east}" fix="xy"/>'
        for at, (east, north, _) in enumerate(TRUTH[:2])
    )
    sights = ""
    for at in (1, 2, 3):
        sight, turn = TRUTH[at] - TRUTH[0], bearing(TRUTH, 0, at) - 1
        slope = np.linalg.norm(sight)
        sights += (
            f'<direction to="P{at}" val="{dms(turn)}"/><s-distance to="P{at}" val="{slope}"/>'
            f'<z-angle to="P{at}" val="{dms(np.arccos(sight[2] / slope))}"/>'
        )
    again = f'<direction to="P0" val="{dms(bearing(TRUTH, 1, 0))}"/>' + "".join(
        f'<direction to="P{at}" val="{dms(bearing(TRUTH, 1, at))}"/>' for at in (2, 3)
    )
    body = (
        f'{points}<point id="P2" adj="xy"/><point id="P3" adj="xy"/>'
        f'<obs from="P0">{sights}</obs><obs from="P1">{again}</obs>'
    )
    defaults = 'direction-stdev="10" zenith-angle-stdev="20" distance-stdev="2"'
    with pytest.warns(frames.FramesWarning, match="do not name z"):
        result = frames.adjust(reader(tmp_path)(gama(body, defaults=defaults)), sigma="apriori")
    assert result.points.coordinates[:, :2] == pytest.approx(TRUTH[:, 1::-1], abs=1e-5)
