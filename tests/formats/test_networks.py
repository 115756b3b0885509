"""The Gama and DynAdjust readers: the whole formats, saved variants, limits and fuzzing."""

import gzip
import random
import re
import warnings

import numpy as np
import pyproj
import pytest

import frames
from frames.geodesy.axes import AXES, axes_matrix
from frames.geodesy.units import ARCSEC, CC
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
    def read_files(*contents, suffixes=(".gkf",), **options):
        paths = [tmp_path / f"net{suffix}" for suffix in suffixes]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return frames.read_network(*paths, **options)

    return read_files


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
    assert np.array_equal(network._observations.values, expected._observations.values)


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


# Longitude, latitude and height; and the same packed as DynAdjust has them.
PLACES = np.array([[145.5, -36.25, 200.0], [145.6, -36.5, 300.0], [145.75, -36.3, 250.0]])
PACKED = [("-36.15", "145.30"), ("-36.30", "145.36"), ("-36.18", "145.45")]
CARTESIAN = pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80")
XYZ = np.column_stack(CARTESIAN.transform(*PLACES.T))
# By version: the widths of a name, a coordinate, the scale factors, and a measurement's numbers.
WIDTHS = {
    "1.00": (10, 14, (14, 11, 11, 11, 10), (14, 11)),
    "3.00": (20, 14, (7, 7, 7, 7, 14), (14, 14)),
    "3.01": (20, 20, (10, 10, 10, 10, 20), (20, 20)),
}
COVARIANCE = 1e-6 * (np.diag([4.0, 5, 6, 7, 8, 9]) + 0.25 * np.add.outer(range(6), range(6)))


def stations(version="3.01", held=("CCC", "FFF", "FFF")):
    name, width = WIDTHS[version][:2]
    utm = pyproj.Proj("+proj=utm +zone=55 +south +ellps=GRS80")(*PLACES[2, :2])
    rows = [
        ("LLh", [*PACKED[0], "200.0"], ""),
        ("XYZ", [f"{value:.4f}" for value in XYZ[1]], "    second"),
        ("UTM", [f"{value:.4f}" for value in (*utm, 250)], " 55"),
    ]
    lines = [f"!#=DNA {version} STN    01.01.2020       GDA2020    01.01.2020", "* a comment"]
    for label, letters, (form, values, rest) in zip("ABC", held, rows, strict=True):
        lines.append(
            f"{label:<{name}}{letters} {form}{''.join(v.rjust(width) for v in values)}{rest}"
        )
    return "\n".join(lines) + "\n"


def record(letter, members, covariance=COVARIANCE, scales=(1, 1, 1, 1), version="3.01"):
    """``members`` are two names and three values each."""
    name, _, details, (wide, narrow) = WIDTHS[version]
    lines = []
    for number, (first, second, values) in enumerate(members):
        size = len(members) if number == 0 and letter != "G" else ""
        factors = "".join(f"{x:>{n}}" for x, n in zip([*scales, "GDA2020"], details, strict=True))
        lines.append(
            f"{letter} {first:<{name}}{second:<{name}}{size:<{name}}{factors * (not number)}"
        )
        rows = covariance[3 * number : 3 * number + 3]
        numbers = lambda row: "".join(f"{x:{narrow}.4e}" for x in row)  # noqa: E731
        for axis, value in enumerate(values):
            text = value if isinstance(value, str) else f"{value:.4f}"
            lines.append(
                text.rjust(2 + 3 * name + wide) + numbers(rows[axis, 3 * number :][: axis + 1])
            )
        for later in range(number + 1, len(members)):
            lines += [" " * (2 + 3 * name + wide) + numbers(row[3 * later :][:3]) for row in rows]
    return "\n".join(lines) + "\n"


def measurements(*records, version="3.01"):
    return f"!#=DNA {version} MSR    01.01.2020       GDA2020    01.01.2020\n" + "".join(records)


BASELINES = [("A", "B", XYZ[1] - XYZ[0]), ("A", "C", XYZ[2] - XYZ[0])]
THIRD = [("B", "C", XYZ[2] - XYZ[1])]
PAIR = {"suffixes": (".stn", ".msr")}


def covariance_of(network):
    return np.linalg.inv(frames.adjust(network).matrices.weights.toarray())


@pytest.mark.parametrize("version", WIDTHS)
def test_dynadjust_versions_forms_and_clusters(read, version):
    cluster = record("X", BASELINES, scales=(4, 1, 1, 1), version=version)
    single = record("G", THIRD, scales=(2, 1, 1, 1), version=version)
    network = read(stations(version), measurements(cluster, single, version=version), **PAIR)
    assert network.points.coordinates == pytest.approx(XYZ, abs=2e-4)
    assert network.points.frame == "GDA2020"
    assert covariance_of(network)[:6, :6] == pytest.approx(4 * COVARIANCE)
    assert covariance_of(network)[6:, 6:] == pytest.approx(2 * COVARIANCE[:3, :3])
    result = frames.adjust(network, sigma="apriori")
    assert result.points.coordinates == pytest.approx(XYZ, abs=2e-4)
    assert not result.points.sigmas[0].any()


def local_axes(place, steps):
    """Geocentric shifts, as columns, for small steps in latitude, longitude and height."""
    moved = place + np.diag(steps)[[1, 0, 2]]
    return (np.column_stack(CARTESIAN.transform(*moved.T)) - CARTESIAN.transform(*place)).T


def test_dynadjust_scale_factors_north_east_and_up(read):
    scaled = record("G", BASELINES[:1], 1e-6 * np.eye(3), scales=(2, 3, 5, 7))
    network = read(stations(), measurements(scaled, record("G", THIRD)), **PAIR)
    axes = local_axes(PLACES[0], [1e-6, 1e-6, 1])
    axes /= np.linalg.norm(axes, axis=0)
    local = axes.T @ covariance_of(network)[:3, :3] @ axes
    assert 1e6 * local == pytest.approx(np.diag([6.0, 10, 14]), abs=1e-5)


def test_dynadjust_geographic_positions(read):
    variances = np.diag([1e-18, 4e-18, 1e-4])
    position = record("Y", [("A", "LLh", [*PACKED[0], 200.0])], variances)
    files = stations(held=["FFF"] * 3), measurements(position, record("X", BASELINES))
    network = read(*files, **PAIR)
    jacobian = local_axes(PLACES[0], [1e-6, 1e-6, 1]) / [np.radians(1e-6), np.radians(1e-6), 1]
    assert covariance_of(network)[:3, :3] == pytest.approx(
        jacobian @ variances @ jacobian.T, rel=1e-5
    )
    assert frames.adjust(network).points.coordinates == pytest.approx(XYZ, abs=2e-4)


def test_dynadjust_stations_held_in_part(read):
    files = stations(held=("CFC", "FFF", "CFF")), measurements(record("X", BASELINES))
    result = frames.adjust(read(*files, **PAIR))
    assert (result.statistics.defect, result.statistics.dof) == (0, 0)
    rows = result.as_json()["residuals"][6:]
    assert [(row["to"], row["component"]) for row in rows] == [
        ("A", "north"),
        ("A", "up"),
        ("C", "east"),
    ]


def test_dynadjust_ignored_and_refused_records(read):
    good = record("X", BASELINES)
    ignored = "X*" + good[2:] + "G*" + record("G", THIRD)[2:] + "S*A                   B\n"
    with pytest.warns(frames.FramesWarning, match="3 measurements marked as ignored"):
        assert len(read(stations(), measurements(ignored, good), **PAIR)) == 6
    with pytest.raises(frames.InputError, match="line 13: expected the letter of a measurement"):
        read(stations(), measurements(good, "U A                   B\n"), **PAIR)


@pytest.mark.parametrize(
    ("which", "old", "new", "message"),
    [
        (0, "3.01", "4.00", "stn, line 1: expected a header"),
        (0, "CCC", "CXC", "stn, line 3: expected a name, then three"),
        (0, "-36.15", "-36.75", "stn, line 3"),
        (0, " 55", " 77", "stn, line 5: expected a UTM zone"),
        (0, "\nB ", "\nA ", "duplicate point name A"),
        (1, "G B ", "G Q ", "msr, line 13: station 'Q' is not in"),
        (1, "4.0000e-06", "4.0000x-06", "msr, line 3: expected a number"),
        (1, "2        ", "900000000", "msr, line 2: .*needs .* GiB"),
        (1, "2        ", "3        ", "msr, line 9: expected a line of numbers"),
    ],
)
def test_faults_of_dynadjust_files_name_their_line(read, which, old, new, message):
    files = [stations(), measurements(record("X", BASELINES), record("G", THIRD))]
    files[which] = files[which].replace(old, new, 1)
    with pytest.raises(frames.InputError, match=message):
        read(*files, **PAIR)


JUNK = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "nan",
    "inf",
    "9" * 30,
    "A",
    "B",
    "*",
    "<",
    "&",
    "\0",
    "\t",
]


def mutated(text, generator):
    """The text with a few words, numbers, lines or its end changed."""
    for _ in range(generator.randint(1, 3)):
        way, lines = generator.randrange(6), text.split("\n")
        pattern = r"[-+.\w]+" if way == 0 else r"-?\d[-+.\de]*"
        if way < 3 and (words := list(re.finditer(pattern, text))):
            word = generator.choice(words)
            new = generator.choice(JUNK if way < 2 else [other[0] for other in words])
            text = text[: word.start()] + new.rjust(len(word[0]) * (way > 0)) + text[word.end() :]
        elif way < 5:
            place = generator.randrange(len(lines))
            lines[place : place + 1] = generator.sample(lines, min(len(lines), 2 * (way - 3) % 3))
            text = "\n".join(lines)
        elif generator.random() < 0.2:
            text = text[: generator.randrange(len(text) + 1)]
    return text


def fuzz(read, files, suffixes, seeds):
    """How many mutants are adjusted; the others must raise the library's own error."""
    adjusted = 0
    for seed in seeds:
        generator, changed = random.Random(seed), list(files)
        which = generator.randrange(len(files))
        changed[which] = mutated(files[which], generator)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", frames.FramesWarning)
            try:
                result = frames.adjust(
                    read(*changed, suffixes=suffixes), drop_undetermined=seed % 2
                )
                adjusted += bool(result.report() and result.as_json())
            except frames.FramesError as error:
                assert len(str(error).splitlines()) <= 2, seed
    return adjusted


def test_fuzzed_gama_files(read):
    assert 20 < fuzz(read, [everything()], (".gkf",), range(300)) < 280


def test_fuzzed_dynadjust_files(read):
    position = record("Y", [("A", "LLh", [*PACKED[0], 200.0])], np.diag([1e-18, 4e-18, 1e-4]))
    records = record("X", BASELINES), record("G", THIRD), position
    files = stations(held=("FFF", "FFF", "CFF")), measurements(*records)
    assert 20 < fuzz(read, files, PAIR["suffixes"], range(300)) < 280
