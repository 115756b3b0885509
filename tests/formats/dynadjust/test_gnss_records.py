"""Stations and GNSS records in DNA: versions, forms, clusters, faults and fuzzing."""

import numpy as np
import pyproj
import pytest

import frames
from frames.observations.network import contents_of
from tests.formats.fuzzing import fuzz, reader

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


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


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


def test_stations_read_by_columns_are_those_read_by_lines(read):
    header, rows = stations().splitlines()[0], []
    for name, held, place in zip("ABC", ("CCC", "FCF", "FFF"), XYZ, strict=True):
        rows.append(f"{name:<20}{held} XYZ{''.join(f'{x:20.4f}' for x in place)}    pillar {name}")
    text, baselines = "\n".join([header, *rows]), measurements(record("X", BASELINES))
    fast, plain = (
        contents_of(read(one, baselines, **PAIR)) for one in (text, text.replace("XYZ", "xyz"))
    )
    assert np.array_equal(fast.points.coordinates, plain.points.coordinates)
    assert (
        fast.points.columns
        == plain.points.columns
        == {"description": ("pillar A", "pillar B", "pillar C")}
    )
    assert fast.fixed.tolist() == plain.fixed.tolist() == [[1, 1, 1], [0, 1, 0], [0, 0, 0]]


def local_axes(place, steps):
    """Geocentric shifts, as columns, for small steps in latitude, longitude and height."""
    moved = place + np.diag(steps)[[1, 0, 2]]
    return (np.column_stack(CARTESIAN.transform(*moved.T)) - CARTESIAN.transform(*place)).T


@pytest.mark.filterwarnings("ignore:.*counts twice")
@pytest.mark.parametrize("scales", [(2, 3, 5, 7), (1, 12, 20, 28)])
def test_dynadjust_scale_factors_north_east_and_up(read, scales):
    scaled = record("G", BASELINES[:1], 1e-6 * np.eye(3), scales=scales)
    network = read(stations(), measurements(scaled, record("G", THIRD)), **PAIR)
    assert any("counts twice" in text for text in frames.adjust(network).warnings) == (
        scales[0] > 1
    )
    axes = local_axes(PLACES[0], [1e-6, 1e-6, 1])
    axes /= np.linalg.norm(axes, axis=0)
    local = axes.T @ covariance_of(network)[:3, :3] @ axes
    assert 1e6 * local == pytest.approx(np.diag([12.0, 20, 28]), abs=1e-5)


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


@pytest.mark.slow
def test_fuzzed_dynadjust_files(read):
    position = record("Y", [("A", "LLh", [*PACKED[0], 200.0])], np.diag([1e-18, 4e-18, 1e-4]))
    records = record("X", BASELINES), record("G", THIRD), position
    files = stations(held=("FFF", "FFF", "CFF")), measurements(*records)
    assert 20 < fuzz(read, files, PAIR["suffixes"], range(300)) < 280
