"""The processor time to draw a large table, beside that to fit it.

python benches/drawing.py [ROWS ...]
"""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import chdir, redirect_stderr, redirect_stdout
from io import StringIO
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from palmgp._cli import main, pictures
from palmgp._tabular import fitting

SPENT = Counter[str]()
COMMANDS = (
    "fit a.parquet --target z --inputs x,y -o a.palm",
    "fit a.parquet --target z --covariates slope,soil -o a.palm",
    "fill a.parquet --target z --inputs x,y -o b.parquet",
)


def timed(task: str, work: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        start = time.process_time()
        result = work(*arguments)
        SPENT[task] += round(1000 * (time.process_time() - start))
        return result

    return run


def table(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x, y = rng.random((2, rows))
    slope, clay = np.sin(20 * x) + rng.normal(0, 0.5, rows), rng.random(rows) < 0.3
    z = np.abs(np.sin(40 * x) * np.cos(25 * y)) + 0.2 * slope + 0.3 * clay
    z = np.where(np.hypot(x - 0.5, y - 0.5) < 0.1, np.nan, z + rng.normal(0, 0.05, rows))
    soil = np.where(clay, "clay", "sand")
    return pd.DataFrame({"x": x, "y": y, "slope": slope, "soil": soil, "z": z})


if __name__ == "__main__":
    fitting.fit = timed("fit", fitting.fit)
    for name in ("of_model", "of_filling", "save"):
        setattr(pictures, name, timed("draw", getattr(pictures, name)))
    for rows in map(int, sys.argv[1:] or ["100000", "1000000"]):
        with TemporaryDirectory() as folder, chdir(folder):
            table(rows).to_parquet("a.parquet")
            for command in COMMANDS:
                SPENT.clear()
                with redirect_stdout(StringIO()), redirect_stderr(said := StringIO()):
                    status = main([*command.split(), "--plot", "a.png"])
                if status:
                    sys.exit(said.getvalue())
                fit, draw = SPENT["fit"] / 1000, SPENT["draw"] / 1000
                times = f"fit {fit:5.1f} s  draw {draw:4.1f} s  ratio {draw / fit:4.2f}"
                print(f"{rows:>9,} rows  {times}  {command}", flush=True)
