"""One errorless record of each terrestrial type, in DNA and in DynaML, with a geoid file."""

import numpy as np
import pyproj

GEOD = pyproj.Geod(ellps="GRS80")
CARTESIAN = pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80")
ARCSEC = 1 / 3600
# Longitude, latitude and ellipsoidal height; N, xi and eta in arcseconds.
PLACES = {"A": (145.5, -36.25, 200.0), "B": (145.52, -36.27, 310.0), "C": (145.54, -36.24, 250.0)}
GEOID = {"A": (8.1, -6.0, 4.0), "B": (8.0, -5.0, 3.0), "C": (8.05, -7.0, 5.0)}
XYZ = {name: np.array(CARTESIAN.transform(*place)) for name, place in PLACES.items()}
GEO = "# DNA geoid file.\n" + "".join(
    f"{name:<40}{n:10.3f}{xi:19.3f}{eta:10.3f}\n" for name, (n, xi, eta) in GEOID.items()
)


def astronomic(name):
    (longitude, latitude, _), (_, xi, eta) = PLACES[name], GEOID[name]
    return longitude + eta * ARCSEC / np.cos(np.radians(latitude)), latitude + xi * ARCSEC


def triad(longitude, latitude):
    longitude, latitude = np.radians([longitude, latitude])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.array([np.cos(latitude) * east[1], -np.cos(latitude) * east[0], np.sin(latitude)])
    return np.array([east, np.cross(up, east), up])


def sight(station, target, heights=(0, 0), plumb=True):
    """The azimuth and the zenith angle in degrees, and the length."""
    own, other = (triad(*astronomic(n) if plumb else PLACES[n][:2]) for n in (station, target))
    span = own @ (XYZ[target] + heights[1] * other[2] - XYZ[station] - heights[0] * own[2])
    angles = np.arctan2(span[0], span[1]), np.arctan2(np.hypot(*span[:2]), span[2])
    return *np.degrees(angles) % 360, np.linalg.norm(span)


def at_height(name, height):
    return np.array(CARTESIAN.transform(*PLACES[name][:2], height))


def single_records():
    """A letter, names, a value in metres or degrees, and heights."""
    heights = (1.5, 0.2)
    orthometric = {name: PLACES[name][2] - GEOID[name][0] for name in PLACES}
    arc = GEOD.inv(*PLACES["B"][:2], *PLACES["C"][:2])[2]
    sea_chord = np.linalg.norm(at_height("A", GEOID["A"][0]) - at_height("C", GEOID["C"][0]))
    return [
        ("A", "ABC", (sight("A", "C")[0] - sight("A", "B")[0]) % 360, ()),
        ("B", "AB", sight("A", "B", plumb=False)[0], ()),
        ("C", "AB", np.linalg.norm(at_height("A", 0) - at_height("B", 0)), ()),
        ("E", "BC", arc, ()),
        ("H", "B", orthometric["B"], ()),
        ("I", "B", astronomic("B")[1], ()),
        ("J", "B", astronomic("B")[0], ()),
        ("K", "BC", sight("B", "C")[0], ()),
        ("L", "BC", orthometric["C"] - orthometric["B"], ()),
        ("M", "AC", sea_chord + sea_chord**3 / (24 * 6.371e6**2), ()),
        ("P", "C", PLACES["C"][1], ()),
        ("Q", "C", PLACES["C"][0], ()),
        ("R", "C", PLACES["C"][2], ()),
        ("S", "AB", sight("A", "B", heights)[2], heights),
        ("V", "AC", sight("A", "C", heights)[1], heights),
        ("Z", "BC", 90 - sight("B", "C", heights)[1], heights),
    ]


DIRECTIONS = [(target, (sight("C", target)[0] - 200) % 360) for target in "AB"]


def parts(degrees, digits):
    minutes, seconds = divmod(round(abs(degrees) * 3600, digits), 60)
    whole = f"{'-' if degrees < 0 else ''}{int(minutes // 60)}"
    return whole, f"{int(minutes % 60):02d}", f"{seconds:0{digits + 3}.{digits}f}"


def packed(degrees):
    whole, minutes, seconds = parts(degrees, 5)
    return f"{whole}.{minutes}{seconds.replace('.', '')}"


def station_rows():
    """A is held at its orthometric height; the others start some metres off."""
    for name, (longitude, latitude, height) in PLACES.items():
        off = 0 if name == "A" else 2e-5
        values = packed(latitude + off), packed(longitude - off), f"{height - GEOID[name][0]:.4f}"
        yield name, "FFF" if off else "CCC", values


def dna(version="3.01", header=True):
    width, minutes, digits = (10, 4, 3) if version == "1.00" else (20, 2, 4)
    coordinate = 20 if version == "3.01" else 14
    stations = [
        f"{name:<{width}}{held} LLH{''.join(value.rjust(coordinate) for value in values)}"
        for name, held, values in station_rows()
    ]

    def line(letter, names, value, heights=()):
        if letter in "ABDKVZ":
            d, m, s = parts(value, digits)
            field, sigma = " " * 14 + d.rjust(4) + m.rjust(minutes) + s.rjust(10 - minutes), 1
        else:
            text = packed(value) if letter in "IJPQ" else f"{value:.5f}"
            field, sigma = text.rjust(14) + " " * 14, 0.0001 if letter in "IJPQ" else 0.002
        ends = "".join(f"{name:<{width}}" for name in names).ljust(3 * width)
        return f"{letter} {ends}{field}{sigma:9}" + "".join(f"{h:7.3f}" for h in heights)

    (first, zero), (second, reading) = DIRECTIONS
    records = [line(*record) for record in single_records()]
    records += [line("D", ["C", first, "1"], zero), line("D", ["", "", second], reading)]
    return [
        "\n".join([f"!#=DNA {version} {role}"][: int(header)] + lines) + "\n"
        for role, lines in (("STN", stations), ("MSR", records))
    ]


def element(tag, *inner, **children):
    body = "".join(f"<{key}>{value}</{key}>" for key, value in children.items()) + "".join(inner)
    return f"<{tag}>{body}</{tag}>\n"


def dynaml():
    """One combined file, with the stations last."""
    body = ""
    for letter, names, value, heights in single_records():
        angular = letter in "ABKVZIJPQ"
        body += element(
            "DnaMeasurement",
            Type=letter,
            **dict(zip(("First", "Second", "Third"), names, strict=False)),
            Value=packed(value) if angular else f"{value:.5f}",
            StdDev=0.0001 if letter in "IJPQ" else 1 if angular else 0.002,
            **dict(zip(("InstHeight", "TargHeight"), heights, strict=False)),
        )
    (first, zero), (second, reading) = DIRECTIONS
    later = element("Directions", Ignore="", Target=second, Value=packed(reading), StdDev=1)
    body += element(
        "DnaMeasurement", later, Type="D", First="C", Second=first, Value=packed(zero), StdDev=1,
        Total=1,
    )  # fmt: skip
    for name, held, (x, y, height) in station_rows():
        place = element("StationCoord", Name=name, XAxis=x, YAxis=y, Height=height)
        body += element("DnaStation", place, Name=name, Constraints=held, Type="LLH")
    return f'<?xml version="1.0"?>\n<DnaXmlFormat type="Combined File">\n{body}</DnaXmlFormat>\n'
