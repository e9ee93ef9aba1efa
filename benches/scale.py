"""Print the table of speed and memory, and draw both against the number of rows.

    pip install -r benches/requirements.txt
    python benches/scale.py --data DIR

DIR holds the files that PROBLEMS names. Every measurement has a fresh process and the default
options; scale_probes.py says how each is made. It needs Linux, and takes a quarter of an hour.
"""

import argparse
from pathlib import Path

import numpy as np
import peers
import scale_probes as probes
import shortcuts
from matplotlib.figure import Figure
from numpy.linalg import LinAlgError
from problems import spread

PROBLEMS = ("satellite", "borehole", "terrain", "argo", "protein")


def row(measure: str, figure: str) -> None:
    print(f"| {measure} | {figure} |", flush=True)


def against_peers(data: Path, threads: int) -> None:
    def run(name: str, problem: str) -> peers.Result:
        return peers.measure_apart(name, data / f"{problem}.npz", threads)

    def ratio(theirs: float, ours: float) -> str:
        return f"{theirs / ours:.1f}× ({ours:.3g} s against {theirs:.3g} s)"

    ours, gpboost, muygpys = (run(name, "satellite") for name in ("palmgp", "gpboost", "muygpys"))
    for name, peer in (("GPBoost", gpboost), ("MuyGPyS", muygpys)):
        row(
            f"satellite, fit plus predict, against {name}",
            ratio(peer.fit + peer.predict, ours.fit + ours.predict),
        )
    row(
        "satellite, predict, against the faster of the two",
        ratio(min(gpboost.predict, muygpys.predict), ours.predict),
    )
    for score in ("rmse", "crps", "coverage"):
        row(
            f"satellite {score}: palmgp, GPBoost, MuyGPyS",
            ", ".join(f"{getattr(one, score):.3f}" for one in (ours, gpboost, muygpys)),
        )
    ours, muygpys = (run(name, "borehole") for name in ("palmgp", "muygpys-100"))
    row(
        "borehole, predict, against MuyGPyS with 100 neighbours",
        ratio(muygpys.predict, ours.predict),
    )


def against_shortcuts(data: Path, threads: int) -> None:
    for problem in PROBLEMS:
        for name in shortcuts.SHORTCUTS:
            path = data / f"{problem}.npz"
            try:
                found = peers.apart(threads, shortcuts.measure, name, path, threads)
                figures = "{:.2g} s, {:.2g} s, {:.4g}".format(*found)
            except LinAlgError:
                figures = "stops on a singular matrix"
            row(f"{problem}, {name}: fit, predict, RMSE", figures)


def efficiency(data: Path, threads: int) -> None:
    satellite = data / "satellite.npz"
    for problem in (satellite, data / "borehole.npz", None):
        size, rate, peak = peers.apart(threads, probes.flops, problem)
        name = problem.stem if problem else "Herbie's tooth"
        row(
            f"flops in bulk predict, {name} (n = {size})",
            f"{rate / peak:.0%} ({rate:.0f} of {peak:.0f} GFlop/s)",
        )
    ours, theirs = peers.apart(threads, probes.one_point, satellite)
    row(
        "one point, against scikit-learn's GP on 200 rows",
        f"{theirs / ours:.1f}× ({1e6 * ours:.0f} µs against {1e6 * theirs:.0f} µs)",
    )
    for name in PROBLEMS:
        one, two = peers.apart(2, probes.threads, data / f"{name}.npz")
        speedups = np.divide(one, two)
        row(f"two threads against one, {name}: fit, predict", "{:.2f}×, {:.2f}×".format(*speedups))
    row(
        "memory to predict 10⁷ points, beyond input, output and model",
        f"{peers.apart(threads, probes.predict_memory, satellite):.0f} MB",
    )
    for name, share in peers.apart(threads, probes.features, satellite).items():
        row(name, f"{share:.3g}")
    row(
        "worst error in correlation between queries, Matérn 5/2",
        f"{peers.apart(threads, probes.correlation_error):.2f}",
    )


def growth(largest: int, threads: int, picture: Path) -> None:
    sizes = [10**power for power in range(3, largest + 1)]
    seeded = [
        [peers.apart(threads, probes.grow, rows, seed) for seed in range(3)] for rows in sizes
    ]
    runs = [probes.Growth(*np.median(own, axis=0)) for own in seeded]
    for rows, run, own in zip(sizes, runs, seeded, strict=True):
        errors = spread([one.rmse for one in own], ".2g")
        row(
            f"{rows:,} rows: fit, a query, RMSE, peak memory, serial share",
            f"{run.fit:.1f} s, {run.query:.1f} µs, {errors}, "
            f"{run.megabytes:,.0f} MB, {run.serial:.1%}",
        )
    dearest = max(run.query for run in runs)
    row("the dearest query, against that at 10⁴ rows", f"{dearest / runs[1].query:.1f}×")
    if largest >= 6:
        row("RMSE at 10⁶ rows, against that at 10⁴", f"{runs[3].rmse / runs[1].rmse:.2f}")
    figure = Figure(figsize=(8, 3), layout="constrained")
    panels = (("fit", "time to fit (s)"), ("megabytes", "peak memory (MB)"))
    for axes, (field, label) in zip(figure.subplots(1, 2), panels, strict=True):
        axes.loglog(sizes, [getattr(run, field) for run in runs], "o-")
        axes.set(xlabel="training rows", ylabel=label)
        axes.grid(alpha=0.3)
    figure.savefig(picture, dpi=100)


def main() -> None:
    parts = ["peers", "shortcuts", "efficiency", "growth"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--largest", type=int, choices=range(4, 9), default=7, help="a power of 10")
    parser.add_argument("--figure", type=Path, default=Path("docs/figures/growth.png"))
    given, threads = parser.parse_args(), peers.usable_cores()
    for name in (f"{problem}.npz" for problem in PROBLEMS):
        if not (given.data / name).is_file():
            parser.error(f"there is no {name} in {given.data}")

    peers.print_setup(given.data / "satellite.npz", ["palmgp", "gpboost", "muygpys"], threads)
    print("\n| measure | result |\n| --- | --- |")
    if "peers" in given.only:
        against_peers(given.data, threads)
    if "shortcuts" in given.only:
        against_shortcuts(given.data, threads)
    if "efficiency" in given.only:
        efficiency(given.data, threads)
    if "growth" in given.only:
        growth(given.largest, threads, given.figure)


if __name__ == "__main__":
    main()
