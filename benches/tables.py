"""Times `palmgp predict` on a large CSV, beside pandas reading and writing the same rows.

python benches/tables.py [--rows 1500000] [--repeats 3] [--noise 0] [--decimals N]

Each is a whole process, so the time to start counts for both. With noise, the model has larger
experts, and its own work takes several times as long. Numbers are written in full unless they are
rounded to some decimals, which pandas writes several times as fast.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

_PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1]).to_csv(sys.argv[2], index=False)"


def survey(rows: int, seed: int, noise: float) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 1000, (2, rows))
    depth = 20 + 5 * np.sin(x / 170) * np.cos(y / 230) + rng.normal(0, noise, rows)
    return pd.DataFrame(
        {"site": np.char.add("P", np.arange(rows).astype(str)), "x": x, "y": y, "depth": depth}
    )


def seconds(*arguments: str | Path) -> tuple[float, float]:
    """On the clock, and on the processors."""
    began, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began, sum(os.times()[2:4]) - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_500_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--noise", type=float, default=0)
    parser.add_argument("--decimals", type=int)
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        fitted, asked, out, copy, model = (
            Path(folder, name) for name in ("a.csv", "b.csv", "out.csv", "copy.csv", "model")
        )
        survey(10_000, 0, options.noise).to_csv(fitted, index=False)
        rows = survey(options.rows, 1, options.noise)
        rows = rows if options.decimals is None else rows.round(options.decimals)
        rows.to_csv(asked, index=False)
        seconds("-m", "palmgp", "fit", fitted, "--target", "depth", "-o", model)
        runs: dict[str, tuple[str | Path, ...]] = {
            "palmgp predict": ("-m", "palmgp", "predict", model, asked, "-o", out),
            "pandas, the input": ("-c", _PANDAS, asked, copy),
            "pandas, the output": ("-c", _PANDAS, out, copy),
        }
        repeats = [[seconds(*run) for run in runs.values()] for _ in range(options.repeats)]
    best = np.min(repeats, axis=0)
    print(f"{'':20}{'wall s':>8}{'CPU s':>8}{'palmgp / this':>18}")
    for name, (wall, cpu) in zip(runs, best, strict=True):
        print(f"{name:20}{wall:8.2f}{cpu:8.2f}{best[0, 0] / wall:12.2f}{best[0, 1] / cpu:6.2f}")


if __name__ == "__main__":
    main()
