"""A Gama levelling loop under ``<cov-mat band="1">``: time and memory at ten times the size.

python tests/benchmarks/bench_field_band.py
"""

import sys
import tempfile
from pathlib import Path

from harness import run_process


def loop(count):
    points = "".join(f'<point id="{n}" adj="z"/>\n' for n in range(1, count))
    rows = "".join(f'<dh from="{n}" to="{(n + 1) % count}" val="0.0001"/>\n' for n in range(count))
    band = f'<cov-mat dim="{count}" band="1">{"4 1 " * (count - 1)}4</cov-mat>'
    return (
        f'<gama-local><network><points-observations><point id="0" z="100" fix="z"/>{points}'
        f"<height-differences>{rows}{band}</height-differences>"
        "</points-observations></network></gama-local>"
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        path, before = Path(folder, "loop.gkf"), None
        for count in (4_000, 40_000):
            path.write_text(loop(count), encoding="utf-8")
            seconds, peak = run_process([sys.executable, "-m", "frames", "adjust", path])
            growth = f"; {seconds / before:.1f} times as long" if before else ""
            print(f"{count:,} correlated rows: {seconds:.1f} s, {peak:.2f} GiB{growth}")
            before = seconds


if __name__ == "__main__":
    main()
