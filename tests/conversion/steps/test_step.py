"""What every step must offer."""

import importlib
import pickle
import typing

import numpy as np
import pytest

import frames
from frames.catalog.methods import Method, SiteTie
from frames.conversion.planning.planner import pipeline_for
from frames.conversion.request import Request
from frames.conversion.steps.link import LinkStep
from frames.conversion.steps.step import Run, inverse_of, through
from frames.conversion.steps.table import STEPS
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
def test_the_inverse_steps_lead_back_plain_or_tuned(examples, dimension, kind, options):
    given = places(3, (4, 50.3, 5, 51))[:, :dimension]
    points = frames.Points(None, given, form="geographic", epochs=2020, height_kind=kind)
    request = Request(source="ITRF2020", catalog=examples / "convert-geoid.toml", **options)
    pipeline = pickle.loads(pickle.dumps(pipeline_for(points, request, None)))
    for steps in (pipeline.steps, pipeline.tuned):
        there = through(steps, points, Run())
        assert np.abs(there.coordinates - given).max() > 1
        back = through(inverse_of(steps), there, Run()).coordinates
        assert (np.abs(back - given) < [1e-10, 1e-10, 1e-6][:dimension]).all()
