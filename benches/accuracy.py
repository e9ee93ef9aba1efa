"""Score the default options on the problems in a folder.

python benches/accuracy.py --data DIR [--seeds 5] [NAME[:INPUTS] ...]

NAME:2 keeps only the first two inputs. With no names, every problem is scored.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from paper_tables import measure
from problems import ARRAYS, load, spread

from palmgp import PALMRegressor


def report(folder: Path, problem: str, seeds: int) -> None:
    name, _, inputs = problem.partition(":")
    X, y, queries, truth = load(folder / f"{name}.npz")
    kept = slice(int(inputs) if inputs else None)
    runs = []
    for seed in range(seeds):
        model = PALMRegressor(random_state=seed)
        scores = measure(model, [X[:, kept], y, queries[:, kept], truth])
        runs.append([*scores, model.summary()["gap_rmse"]])
    rmse, _, crps, coverage, fit, query, gap = np.transpose(runs)
    seconds = f"{np.median(fit):.1f} | {1e-6 * np.median(query) * len(truth):.2f}"
    figures = [
        spread(rmse, ".4g"),
        spread(crps, ".4g"),
        spread(coverage, ".3f"),
        spread(gap, ".3g"),
    ]
    print(f"| {name} | {' | '.join(figures)} | {seconds} |", flush=True)


def is_problem(path: Path) -> bool:
    with np.load(path) as file:
        return set(ARRAYS) <= set(file)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("problems", nargs="*", metavar="NAME[:INPUTS]")
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--seeds", type=int, default=5, help="how many fits of each problem")
    arguments = parser.parse_args()
    found = [path.stem for path in sorted(arguments.data.glob("*.npz")) if is_problem(path)]
    if not found:
        parser.error(f"there is no problem in {arguments.data}")
    if unknown := [one for one in arguments.problems if one.partition(":")[0] not in found]:
        parser.error(f"there is no problem named {unknown[0]}; choose from {', '.join(found)}")
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    print("| problem | RMSE | CRPS | coverage | gap_rmse | fit, s | predict, s |")
    print("| --- " * 7 + "|")
    for problem in arguments.problems or found:
        report(arguments.data, problem, arguments.seeds)


if __name__ == "__main__":
    main()
