"""A Gama levelling loop under ``<cov-mat band="1">``: time and memory at ten times the size."""

import sys
import tempfile
from pathlib import Path

from tests.benchmarks.harness import run_process
from tests.formats.gama.test_reader import levelling_chain

with tempfile.TemporaryDirectory() as folder:
    path, before = Path(folder, "loop.gkf"), None
    for count in (4_000, 40_000):
        path.write_text(levelling_chain(count), encoding="utf-8")
        seconds, peak = run_process([sys.executable, "-m", "frames", "adjust", path])
        growth = f"; {seconds / before:.1f} times as long" if before else ""
        print(f"{count:,} correlated rows: {seconds:.1f} s, {peak:.2f} GiB{growth}")
        before = seconds
