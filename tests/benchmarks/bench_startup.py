"""The README's example as a whole process, beside a process that only imports its libraries."""

import sys
from pathlib import Path
from subprocess import DEVNULL

from harness import compare, run_process

EXAMPLES = Path(__file__).parents[2] / "docs/examples"


def main():
    command = Path(sys.executable).with_name("frames")
    ours = [command, "fit", EXAMPLES / "stuttgart-source.csv", EXAMPLES / "stuttgart-target.csv"]
    peer = [sys.executable, "-c", "import numpy, scipy.linalg, pyproj"]
    times = [[run_process(words, stderr=DEVNULL)[0] for words in (ours, peer)] for _ in range(10)]
    best = [min(column) for column in zip(*times, strict=True)]
    compare("the README example", best[0], "the imports", best[1], within=2)


if __name__ == "__main__":
    main()
