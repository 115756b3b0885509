"""What a user's type checker makes of the public names."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

# A line that ends in a comment must get a message that contains it; the others must get none.
PROGRAM = """
import numpy as np
import frames

frames.adjustt  # has no attribute "adjustt"
frames.read("p.csv", anlges="gon")  # Unexpected keyword argument "anlges"
frames.read_network("p.csv", "o.csv", anlges="gon")  # Unexpected keyword argument "anlges"
points = frames.read("p.csv", angles="gon")
fit = frames.fit(points, "target.csv")
adjustment = frames.adjust(frames.read_network("p.csv", "o.csv", angles="gon"))
print(fit.statistics.sigma0, adjustment.statistics.dof, adjustment.points.sigmas)
fit.statistics.sigmaO  # has no attribute "sigmaO"
adjustment.statistics.sigmaO  # has no attribute "sigmaO"
frames.align(points, points).statistics.sigmaO  # has no attribute "sigmaO"
frames.combine([points]).statistics.sigmaO  # has no attribute "sigmaO"
frames.compare(points, points).statistics.sigmaO  # has no attribute "sigmaO"
frames.transform(points, to_epohc=2020.0)  # transform
reveal_type(frames.transform(points, target="ETRF2000"))  # points.Points"
reveal_type(frames.transform(fit, target="ETRF2000"))  # points.Points"
reveal_type(frames.transform(np.zeros((1, 3)), "ITRF2020", "ETRF2000"))  # ndarray
reveal_type(fit.transformation.inverse())  # Helmert
"""


@pytest.mark.slow
def test_mypy_finds_a_users_slips_and_knows_the_results(tmp_path):
    (tmp_path / "user.py").write_text(PROGRAM)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--follow-imports=silent", str(tmp_path / "user.py")],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    messages = {}
    for line, text in re.findall(r"user\.py:(\d+): (.*)", done.stdout):
        messages[int(line)] = messages.get(int(line), "") + text
    lines = enumerate(PROGRAM.split("\n"), 1)
    expected = {number: line.partition("  # ")[2] for number, line in lines if "  # " in line}
    assert set(messages) == set(expected), done.stdout + done.stderr
    assert [line for line, text in expected.items() if text not in messages[line]] == [], (
        done.stdout
    )
