"""Score the default options on every problem in a folder.

python benches/accuracy.py --data DIR [--seeds 5]
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from paper_tables import measure
from problems import load

from palmgp import PALMRegressor


def report(path: Path, seeds: int) -> None:
    problem = load(path)
    runs = [measure(PALMRegressor(random_state=seed), problem) for seed in range(seeds)]
    rmse, _, crps, coverage, fit, query = np.median(runs, axis=0)
    predict = 1e-6 * query * len(problem[2])
    figures = f"{rmse:.4g} | {crps:.4g} | {coverage:.3f} | {fit:.1f} | {predict:.2f}"
    print(f"| {path.stem} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--seeds", type=int, default=5, help="medians are over this many seeds")
    arguments = parser.parse_args()
    paths = sorted(arguments.data.glob("*.npz"))
    if not paths:
        parser.error(f"there is no .npz file in {arguments.data}")
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    print("| problem | RMSE | CRPS | coverage | fit, s | predict, s |\n" + "| --- " * 6 + "|")
    for path in paths:
        report(path, arguments.seeds)


if __name__ == "__main__":
    main()
