"""A real GNSS network, against DynAdjust 1.2.8."""

import json

import pytest

from tests.network.adjustment.test_against_gama import assert_agrees


@pytest.mark.parametrize("method", ["auto", "sparse"])
def test_gnss_network(shared, command, method):
    files = [shared / "networks" / f"gnss-network.{suffix}" for suffix in ("stn", "msr")]
    result = command("adjust", *files, "--sigma", "apriori", "--method", method, "--json").json
    assert_agrees(result, json.loads((shared / "networks" / "gnss-network.json").read_text()))
    (warning,) = result["warnings"]
    assert all(frame in warning for frame in ("ITRF2008", "ITRF2014", "GDA2020"))
