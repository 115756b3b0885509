"""What was released keeps working. The files beside this one may grow, and never shrink.

Those of 0.1 were recorded from commit dfab1f8, by the functions of `interface`.
"""

import inspect
import json
import re
import shutil
import typing
from pathlib import Path

import pytest

import frames
from tests.release import interface

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface-0.1.json").read_text(encoding="utf-8"))
EXAMPLES = json.loads((HERE / "examples-0.1.json").read_text(encoding="utf-8"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")
READ_OPTIONS = "axes columns angles length_unit decimal date_order encoding sheet"
STATION_OPTIONS = "epoch velocities discontinuities post_seismic"

# Figures that were wrong: the start of a command, the keys, and why they changed.
CORRECTED = [
    (
        "transform grid.csv --to-epoch 2026.5 --plate",
        r"/points/\d/(se|sn|corr_..)",
        "the published sigmas of the plate's rotation were left out",
    ),
    (
        ("fit survey.nc gnss.snx", "transform tied.snx"),
        r"/points/\d/(s[xyz]|corr_..)",
        "the fit's sigma0 rescaled the survey's own covariance",
    ),
    (
        "combine docs/examples/tie-gnss-next-day.snx --ties tied.snx",
        ".*",
        "so the tie had other weights",
    ),
]
# Rows that have since been joined by others, so that their places are not promised.
GROWING = ("catalog",)

pytestmark = pytest.mark.filterwarnings("ignore::frames.FramesWarning")


def broken_calls(old, new):
    """The ways of calling ``old`` that ``new`` would refuse or take otherwise."""
    now = {name: (kind, default) for name, kind, default in new}
    by_position = [name for name, kind, _ in new if kind in BY_POSITION]
    open_ended = any(kind == "VAR_KEYWORD" for _, kind, _ in new)
    for place, (name, kind, default) in enumerate(old):
        if kind == "VAR_KEYWORD":
            continue
        if kind in BY_POSITION and by_position[place : place + 1] != [name]:
            yield f"{name} has left its place"
        elif name not in now and not open_ended:
            yield f"{name} is gone"
        # None may take over from a default, to tell whether the option was given.
        elif name in now and default is not None and now[name][1] not in (default, "None"):
            yield f"{name} has another default"
    known = {name for name, *_ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_calls(name):
    now = interface.parameters(getattr(frames, name))
    assert list(broken_calls(RELEASED["calls"][name], now)) == []


@pytest.mark.parametrize(
    ("name", "options"),
    [("read", f"{READ_OPTIONS} {STATION_OPTIONS}"), ("read_network", READ_OPTIONS)],
)
def test_reading_options(name, options):
    function = getattr(frames, name)
    now = set(inspect.signature(function).parameters)
    if "options" in now:
        unpacked = eval(function.__annotations__["options"], function.__globals__ | vars(typing))
        now |= set(typing.get_args(unpacked)[0].__annotations__)
    assert set(options.split()) <= now


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_members(name):
    old, now = RELEASED["classes"][name], interface.members(getattr(frames, name))
    assert set(old) - set(now) == set()
    methods = {key: found for key, found in old.items() if found is not None}
    assert [
        f"{key}: {fault}" for key in methods for fault in broken_calls(old[key], now[key])
    ] == []


@pytest.mark.parametrize("verb", RELEASED["verbs"])
def test_flags(verb):
    old, now = RELEASED["verbs"][verb], interface.flags(verb)
    assert set(old["flags"]) - set(now["flags"]) == set()
    assert now["positionals"] == old["positionals"]
    for flag, was in old["flags"].items():
        found = now["flags"][flag]
        assert (found["nargs"], found["required"] <= was["required"]) == (was["nargs"], True), flag
        assert found["choices"] is None or set(was["choices"]) <= set(found["choices"]), flag


def tolerance(key, figure):
    """A micrometre in a position; five digits of any other figure, unless it is rounding."""
    if key.startswith("/geocentric_transformation/parameters/t"):
        # A network of 4 km, about the geocentre: a double's last bit (1 nm) counts 2,000 times.
        return 1e-5
    if "/corr_" in key:  # Five digits of its full scale.
        return 1e-5
    if key.endswith(("/lat", "/lon")):
        return 1e-11
    return 1e-6 if re.search(r"/(t?[xyz]|east|north|h)$", key) else max(1e-5 * abs(figure), 1e-8)


def is_held(line, key, figure):
    corrected = (line.startswith(start) and re.fullmatch(keys, key) for start, keys, _ in CORRECTED)
    return figure is not None and not line.startswith(GROWING) and not any(corrected)


@pytest.mark.parametrize("page", EXAMPLES)
def test_keys_and_figures_of_the_manuals_examples(page, command, examples, tmp_path, monkeypatch):
    shutil.copytree(examples, tmp_path / "docs/examples")
    monkeypatch.chdir(tmp_path)
    faults = []
    for example in EXAMPLES[page]:
        line = example["command"]
        now = dict(interface.flattened(command(*interface.words_of(line)).json))
        for key, figure in example["json"].items():
            if key not in now and not any(other.startswith(f"{key}/") for other in now):
                faults.append(f"{line}: {key} is gone")
            elif is_held(line, key, figure) and now[key] != pytest.approx(
                figure, abs=tolerance(key, figure)
            ):
                faults.append(f"{line}: {key} was {figure} and is {now[key]}")
    assert faults == []
