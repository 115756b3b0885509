"""Closed and full streams, signals and permissions, in a process of its own."""

import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses /dev/full and POSIX signals")


@pytest.fixture
def fit(examples):
    """A job that warns."""
    files = [str(examples / f"stuttgart-{side}.csv") for side in ("source", "target")]
    return [sys.executable, "-m", "frames", "fit", *files]


@pytest.mark.parametrize("redirection", ["2>&-", ">&-", ">&- 2>&- <&-", "2>/dev/full"])
def test_a_closed_stream_costs_no_file(redirection, fit, tmp_path):
    out = tmp_path / "out.csv"
    done = subprocess.run(
        ["bash", "-c", f'"$@" {redirection}', "-", *fit, "-o", str(out)], capture_output=True
    )
    assert done.returncode == 0
    assert len(out.read_text().splitlines()) == 8


def test_a_reader_that_has_gone_costs_no_file(fit, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*fit, "-o", tmp_path / "out.csv"], stdout=writing, stderr=writing)
    os.close(writing)
    assert done.returncode == 0
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 8


@pytest.mark.parametrize("more", [[], ["--json"], ["--help"]])
def test_a_full_standard_output_is_one_line(more, fit):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*fit, *more], stdout=full, stderr=subprocess.PIPE, text=True)
    errors = [line for line in done.stderr.splitlines() if not line.startswith("warning")]
    assert (done.returncode, errors) == (
        2,
        ["error: cannot write standard output: No space left on device"],
    )


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGHUP"])
def test_a_signal_in_mid_write_leaves_the_folder_as_it_was(name, fit, tmp_path):
    program = f"""
import os, signal, sys, time
from frames.cli import main
from frames.reports import present
def interrupted(result, path):
    path.write_text("half")
    os.kill(os.getpid(), signal.{name})
    time.sleep(30)
present.save_figure = interrupted
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
sys.exit(main.program())
"""
    (tmp_path / "plot.png").write_text("old")
    files = ["--plot", tmp_path / "plot.png", "-o", tmp_path / "out.csv"]
    done = subprocess.run([sys.executable, "-c", program, *fit[3:], *files], capture_output=True)
    assert done.returncode == 128 + getattr(signal, name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"plot.png": "old"}


@pytest.mark.parametrize("name", ["out.csv", "out.nc", "out.xlsx"])
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_overwriting_keeps_permissions(name, mode, fit, command, tmp_path):
    (tmp_path / name).touch()
    (tmp_path / name).chmod(mode)
    assert command(*fit[3:], "-o", tmp_path / name).status == 0
    found = (tmp_path / name).stat()
    assert (stat.S_IMODE(found.st_mode), found.st_size > 0) == (mode, True)


def test_a_value_may_start_with_a_dash(command, tmp_path):
    (tmp_path / "p.txt").write_text("7 100.5 200.5\n8 101.5 202.5\n")
    rows = command("convert", tmp_path / "p.txt", "--columns", "-,north,east", "--json").json
    assert (rows["points"][1]["east"], rows["points"][1]["north"]) == (202.5, 101.5)


@pytest.mark.parametrize(
    ("flag", "name"), [("--plot", "a.pdf"), ("--save", "a.toml"), ("--report", "a.html")]
)
def test_a_full_disk_is_one_line_that_names_the_file(flag, name, fit, command, tmp_path):
    import resource

    assert command(*fit[3:], flag, tmp_path / name).status == 0
    before = (tmp_path / name).read_bytes()
    done = subprocess.run(
        [*fit, flag, tmp_path / name],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert (done.returncode, done.stderr.splitlines()[-1]) == (
        2,
        f"error: cannot write {tmp_path / name}: File too large",
    )
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_the_command_can_still_set_up_blas_when_it_starts():
    program = "import sys, frames.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
