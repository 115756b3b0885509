import warnings

import numpy as np
import pytest

import frames
from frames import FramesWarning, Helmert


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Helmert(tx=1, s=0.99999057), r"doubles every length.*s=-9.43e-06"),
        (lambda: Helmert(s=5.6), "560 %"),
        (lambda: Helmert(dtx=1.2, epoch=2020), "1.2 m a year"),
        (lambda: Helmert.from_proj("+proj=helmert +s=0.99999057"), "-9.43 ppm"),
        (lambda: Helmert.from_proj("+proj=helmert +theta=1 +s=12.5"), "scale changes lengths"),
        (lambda: Helmert.from_proj("+towgs84=1,2,3,3712,1951,3204,0"), "1.47 degrees.*2,0.. m"),
        (
            lambda: Helmert.from_dict(Helmert(s=1e-6).as_dict() | {"parameters": {"s": 1.0}}),
            "factor",
        ),
    ],
)
def test_values_in_another_unit_get_a_warning(make, message):
    with pytest.warns(FramesWarning, match=message):
        make()


def test_ordinary_values_get_none():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Helmert(s="1ppm", rz="3deg", dtx="70mm/yr", epoch=2020, convention="position-vector")
        Helmert.from_proj("+towgs84=1243.7,422.9,241.7,16.0,-18.7,3.3,-48.8")
        Helmert.from_proj("+proj=helmert +theta=18795 +s=0.9996")


def test_a_fit_warns_of_what_it_finds():
    source = np.random.default_rng(0).uniform(0, 300, (5, 3))
    with pytest.warns(FramesWarning, match=r"scale is \+4 %"):
        frames.fit(source, 1.04 * source)
    turned = Helmert(rz="2deg", convention="position-vector").apply(source)
    with pytest.warns(FramesWarning, match="rotation of 2 degrees"):
        frames.fit(source, turned, exact=False)
