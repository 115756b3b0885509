"""What was released keeps working. The files beside this one may grow, and never shrink.

Those of 0.1 were recorded from commit dfab1f8, and those of 0.2 from bca8487; see `record.py`.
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
RELEASED, EXAMPLES = (
    {
        version: json.loads((HERE / f"{name}-{version}.json").read_text(encoding="utf-8"))
        for version in ("0.1", "0.2")
    }
    for name in ("interface", "examples")
)
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")
READ_OPTIONS = "axes columns angles length_unit decimal date_order encoding sheet trimmed"
STATION_OPTIONS = "epoch velocities discontinuities post_seismic"

# Figures of 0.1 that were wrong: the start of a command, the keys, and why they changed.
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


def released(part):
    return [(version, name) for version, offered in RELEASED.items() for name in offered[part]]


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


@pytest.mark.parametrize(("version", "name"), released("calls"))
def test_calls(version, name):
    now = interface.parameters(getattr(frames, name))
    assert list(broken_calls(RELEASED[version]["calls"][name], now)) == []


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


@pytest.mark.parametrize(("version", "name"), released("classes"))
def test_members(version, name):
    old, now = RELEASED[version]["classes"][name], interface.members(getattr(frames, name))
    assert set(old) - set(now) == set()
    methods = {key: found for key, found in old.items() if found is not None}
    assert [
        f"{key}: {fault}" for key in methods for fault in broken_calls(old[key], now[key])
    ] == []


@pytest.mark.parametrize(("version", "verb"), released("verbs"))
def test_flags(version, verb):
    old, now = RELEASED[version]["verbs"][verb], interface.flags(verb)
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


def is_held(version, line, key, figure):
    corrected = (line.startswith(start) and re.fullmatch(keys, key) for start, keys, _ in CORRECTED)
    was_wrong = version == "0.1" and any(corrected)
    return figure is not None and not line.startswith(GROWING) and not was_wrong


@pytest.mark.parametrize(("version", "page"), [(v, page) for v in EXAMPLES for page in EXAMPLES[v]])
def test_keys_and_figures_of_the_manuals_examples(
    version, page, command, examples, tmp_path, monkeypatch
):
    shutil.copytree(examples, tmp_path / "docs/examples")
    monkeypatch.chdir(tmp_path)
    faults = []
    for example in EXAMPLES[version][page]:
        line = example["command"]
        now = dict(interface.flattened(command(*interface.words_of(line)).json))
        for key, figure in example["json"].items():
            if key not in now and not any(other.startswith(f"{key}/") for other in now):
                faults.append(f"{line}: {key} is gone")
            elif is_held(version, line, key, figure) and now[key] != pytest.approx(
                figure, abs=tolerance(key, figure)
            ):
                faults.append(f"{line}: {key} was {figure} and is {now[key]}")
    assert faults == []


MADRID = "adjust madrid-points.csv madrid-observations.csv --angles gon"
CONTROL = "datums control-points.csv control-distances.csv"
STUTTGART = "fit stuttgart-source.csv stuttgart-target.csv"


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        (MADRID, "--refraction 0.13"),
        (MADRID, "--arc-to-chord always"),
        (MADRID, "--sheet 1"),
        (f"{MADRID} --crs EPSG:25830 --reduced", "--height 650"),
        (f"{MADRID} --crs EPSG:25830 --reduced", "--arc-to-chord always"),
        ("adjust dam-2024.gkf", "--decimal point"),
        (MADRID, "--instrument dh=1mm"),
        (MADRID, "--scale-sigmas vector=2"),
        (MADRID, "--native"),
        (CONTROL, "--angles deg"),
        (CONTROL, "--axes ne"),
        (CONTROL, "--candidates A,B,C"),
        (STUTTGART, "--date-order dmy"),
        ("align tie-gnss.snx tie-reference.ssc", "--rate-conditions T"),
        (STUTTGART, "--sheet 1"),
        (STUTTGART, "--angles gon"),
        (STUTTGART, "--axes ne,ne"),
        ("convert tie-gnss.snx", "--angles deg"),
        ("align tie-gnss.snx tie-reference.ssc", "--length-unit m"),
        ("combine tie-gnss.snx tie-gnss-next-day.snx", "--decimal comma"),
        ("compare tie-gnss.snx tie-gnss-next-day.snx", "--columns name,x,y,z"),
        ("transform tie-gnss.snx --from ITRF2020 --to ITRF2014", "--date-order dmy"),
    ],
)
def test_an_option_without_effect_is_named_and_changes_nothing(
    line, idle, command, examples, monkeypatch
):
    monkeypatch.chdir(examples)
    plain, given = (command(*words.split(), "--json") for words in (line, f"{line} {idle}"))
    assert re.search(rf"warning: {idle.split()[0]}\b.* has no effect", given.err)
    assert given.json | {"warnings": None} == plain.json | {"warnings": None}
