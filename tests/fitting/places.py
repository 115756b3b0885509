"""One physical situation, written in any way by pyproj alone."""

import numpy as np
import pyproj

from frames import Points

# ED50 to ETRS89 in mainland Spain, as EPSG:1632 has it.
SHIFT = (
    "+proj=helmert +x=-131 +y=-100.3 +z=-163.4 +rx=-1.244 +ry=-0.02 +rz=-1.144 +s=9.39 "
    "+convention=position_vector"
)
ELLIPSOIDS = {"ED50": "intl", "ETRS89": "GRS80"}
CODES = {
    "ED50": {"geographic": "EPSG:4230", "grid": "EPSG:23030", "other grid": "EPSG:23029"},
    "ETRS89": {"geographic": "EPSG:4258", "grid": "EPSG:25830", "other grid": "EPSG:25829"},
}


def run(text, coordinates, **options):
    transformer = pyproj.Transformer.from_pipeline(text)
    return np.column_stack(transformer.transform(*np.transpose(coordinates), **options))


def cart(datum):
    return f"+proj=cart +ellps={ELLIPSOIDS[datum]}"


def situation(count=9, reach=0.1, seed=2):
    """Geocentric coordinates of the same places in both datums; ``reach`` is in degrees."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(-1, 1, (count, 3)) * [reach, reach, 100] + [-3.7, 40.4, 700]
    old = run(cart("ED50"), places)
    return {"ED50": old, "ETRS89": run(SHIFT, old)}


def coordinates(geocentric, datum, form):
    if form == "geocentric":
        return geocentric
    places = run(cart(datum), geocentric, direction="INVERSE")
    codes = CODES[datum]
    transformer = pyproj.Transformer.from_crs(codes["geographic"], codes[form], always_xy=True)
    return np.column_stack(transformer.transform(*places.T))


def written(geocentric, datum, form, *, axes=None, **more):
    """As Points, in the form geocentric, geographic, grid or other grid."""
    values, names = coordinates(geocentric, datum, form), [f"P{i}" for i in range(len(geocentric))]
    if form == "geocentric":
        return Points(names, values, frame=datum, **more)
    points = Points(names, values, form=form.split()[-1], crs=CODES[datum][form], **more)
    return points if axes is None else points.with_axes(axes)


def plan(points):
    return points.replace(coordinates=points.coordinates[:, :2])


def metres(points, expected):
    """The largest difference, for any form."""
    gap = points.coordinates - np.asarray(expected)[:, : points.dimension]
    if points.form == "geographic":
        gap[:, :2] *= 111e3
    return np.abs(gap).max()
