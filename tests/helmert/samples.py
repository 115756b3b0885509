"""Transformations of every kind, each with a full covariance."""

import numpy as np

from frames import Helmert

EARTH = np.array(
    [
        [4157222.543, 664789.307, 4774952.099],
        [-4052052.659, 4212835.994, -2545104.695],
        [-690801.675, -4915309.324, 3992549.871],
        [2550408.960, -5749912.260, 1054891.110],
    ]
)
_SHIFT = {"tx": 641.9, "ty": -68.7, "tz": 416.4}
_SMALL = {**_SHIFT, "rx": "-5.3arcsec", "ry": "1.2arcsec", "rz": "2.4arcsec", "s": "5.6ppm"}
_RATES = {"dtx": "1mm/yr", "dty": "2mm/yr", "dtz": "-3mm/yr", "ds": "0.1ppb/yr", "epoch": 2010.0}
_SPIN = {"drx": "0.08mas/yr", "dry": "0.5mas/yr", "drz": "-0.8mas/yr"}
_ITRF = {
    "tx": 0.05,
    "ty": 0.05,
    "tz": -0.08,
    "rx": "2mas",
    "ry": "13mas",
    "rz": "-20mas",
    "s": "2ppb",
}
_VECTOR, _FRAME = {"convention": "position-vector"}, {"convention": "coordinate-frame"}

CASES = {
    "shift": _SHIFT,
    "scale about a pivot": {"s": "20ppm", "pivot": EARTH[0]},
    "large": {**_SHIFT, "rx": 0.4, "ry": -1.0, "rz": 2.9, "s": 0.2, **_FRAME},
    "locked": {**_SHIFT, "rx": 0.4, "ry": "90deg", "rz": 0.2, "s": 0.0, **_VECTOR},
    "two angles": {"rx": 0.3, "rz": -0.8, **_VECTOR},
    "small-angle": {**_SMALL, **_VECTOR, "exact": False},
    "badekas": {**_SMALL, **_FRAME, "exact": False, "pivot": EARTH[3]},
    "exact badekas": {**_SMALL, **_VECTOR, "pivot": EARTH[3]},
    "rates": {**_ITRF, **_RATES, **_SPIN, **_VECTOR, "exact": False},
    "fast": {**_SMALL, **_RATES, "drz": "3arcsec/yr", **_FRAME},
    "pivoted rates": {**_ITRF, **_RATES, **_SPIN, **_FRAME, "pivot": EARTH[0]},
    "plane": {"tx": 1e5, "ty": -2e4, "r": 3.0, "s": 3.5, **_VECTOR},
    "plane pivot": {"tx": 1.0, "r": "10cc", "pivot": [4e5, 4e6], **_FRAME, "exact": False},
    "plane rates": {
        "tx": 1.0,
        "r": 0.1,
        "dr": "1mas/yr",
        "ds": "2ppb/yr",
        "epoch": 2000,
        **_VECTOR,
    },
    "heights": {"dimension": 1, "tz": 0.4, "s": "30ppm"},
    "uplift": {"dimension": 1, "tz": 0.4, "dtz": "8mm/yr", "epoch": 2000},
}


def _sigma(name):
    return (0.01 if "t" in name else 2e-9) * (0.1 if name[0] == "d" else 1)


def case(name):
    plain = Helmert(**CASES[name])
    sigmas = np.array([_sigma(key) for key in plain.parameters])
    root = np.random.default_rng(7).normal(size=(len(sigmas),) * 2) * sigmas[:, None]
    return rebuilt(plain, plain.parameters, covariance=root @ root.T)


def rebuilt(helmert, parameters, **more):
    options = {key: getattr(helmert, key) for key in ("convention", "exact", "pivot", "epoch")}
    return Helmert(**parameters, **options, **more)


def differences(helmert, function):
    """The derivative of ``function(helmert)`` by each parameter."""
    columns = []
    for name, value in helmert.parameters.items():
        step = 100 * _sigma(name)
        above, below = (
            function(rebuilt(helmert, helmert.parameters | {name: value + change}))
            for change in (step, -step)
        )
        columns.append((above - below).ravel() / (2 * step))
    return np.column_stack(columns)
