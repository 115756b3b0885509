"""What every step must offer."""

import importlib
import pickle
import typing

import numpy as np
import pytest

import frames
from frames.catalog.methods import Method, SiteTie
from frames.conversion.planning.chain import STEPS
from frames.conversion.planning.planner import pipeline_for
from frames.conversion.request import Request
from frames.conversion.steps.step import LinkStep, Run, through
from tests.conversion.places import places


def test_each_kind_of_link_has_a_step():
    assert {frames.Helmert, SiteTie, *STEPS} == set(typing.get_args(Method))
    for module, name in STEPS.values():
        step = getattr(importlib.import_module(f"frames.conversion.steps.{module}"), name)
        assert issubclass(step, LinkStep)


@pytest.mark.parametrize(
    ("dimension", "kind", "options"),
    [
        (3, None, {"target": "EPSG:3812+5710"}),
        (2, None, {"target": "ETRF2000", "target_crs": 25831}),
        (3, "gravity-related", {"target": "EPSG:23031", "via": "ETRF2000,EPSG:1632"}),
        (3, None, {"target": "ITRF2008", "target_crs": "enu", "origin": "1"}),
    ],
)
def test_the_steps_give_one_result_plain_or_tuned_after_pickling(
    examples, dimension, kind, options
):
    given = places(3, (4, 50.3, 5, 51))[:, :dimension]
    points = frames.Points(None, given, form="geographic", epochs=2020, height_kind=kind)
    request = Request(source="ITRF2020", catalog=examples / "convert-geoid.toml", **options)
    pipeline = pickle.loads(pickle.dumps(pipeline_for(points, request, None)))
    plain, tuned = (through(each, points, Run()) for each in (pipeline.steps, pipeline.tuned))
    assert np.abs(plain.coordinates - given).max() > 1
    assert np.abs(plain.coordinates - tuned.coordinates).max() < 1e-6
