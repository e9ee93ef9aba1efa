"""Time palmgp beside GPBoost and MuyGPyS on one problem, with the same number of threads.

    pip install -r benches/requirements.txt
    python benches/peers.py --data DIR

DIR holds one .npz file per problem, with the arrays X_train, y_train, X_test and y_test. The
contenders run one after another, each in a fresh process. Times are wall-clock, from a single run,
and leave out imports and reading the data. contenders.py has each library's settings.
"""

import argparse
import importlib
import multiprocessing
import os
import platform
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from contenders import CONTENDERS
from problems import ARRAYS, load

from palmgp import metrics

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)
T = TypeVar("T")


class Result(NamedTuple):
    """One contender's times, in seconds, and its scores on the test rows."""

    fit: float
    predict: float
    rmse: float
    crps: float
    coverage: float


def measure(name: str, path: Path, threads: int) -> Result:
    """Fit and score one contender in this process."""
    contender = CONTENDERS[name]
    for module in contender.modules:
        importlib.import_module(module)
    X_train, y_train, X_test, y_test = load(path)

    start = time.perf_counter()
    predict = contender.fit(X_train, y_train, threads)
    fitted = time.perf_counter()
    mean, std = predict(X_test)
    done = time.perf_counter()
    return Result(
        fit=fitted - start,
        predict=done - fitted,
        rmse=metrics.rmse(y_test, mean),
        crps=metrics.crps(y_test, mean, std),
        coverage=metrics.coverage(y_test, mean, std),
    )


def apart(threads: int, work: Callable[..., T], *arguments: object) -> T:
    """Call `work` in a process that shares no thread pool or memory with any other call."""
    # Libraries read these when they load, so the child must be spawned, not forked.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as child:
        return child.submit(work, *arguments).result()


def measure_apart(name: str, path: Path, threads: int) -> Result:
    return apart(threads, measure, name, path, threads)


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cpu_name() -> str:
    """Return the processor's model, or failing that its architecture."""
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists():
        for line in cpuinfo.read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def print_setup(path: Path, names: list[str], threads: int) -> None:
    """Print what a reader needs to reproduce the figures."""
    with np.load(path) as arrays:
        (n, d), m = arrays["X_train"].shape, len(arrays["X_test"])
    libraries = dict.fromkeys(CONTENDERS[name].distribution for name in names)
    versions = [f"{lib} {version(lib)}" for lib in (*libraries, "numpy", "scipy", "scikit-learn")]
    print(f"problem   {path.stem}: {n:,} training rows, {m:,} test rows, {d} inputs")
    print(f"machine   {cpu_name()}, {platform.system()}, {usable_cores()} cores")
    print(f"threads   {threads}")
    print(f"versions  Python {platform.python_version()}, {', '.join(versions)}")


def print_ratios(results: dict[str, Result]) -> None:
    """Print how many times longer each peer took than each palmgp run."""
    ours = [name for name in results if CONTENDERS[name].distribution == "palmgp"]
    pairs = [(peer, own) for own in ours for peer in results if peer not in ours]
    if pairs:
        print(f"\n{'time ratio':28}{'fit + predict':>15}{'predict':>10}")
    for peer, own in pairs:
        theirs, mine = results[peer], results[own]
        total = (theirs.fit + theirs.predict) / (mine.fit + mine.predict)
        print(f"{f'{peer} / {own}':28}{total:14.1f}x{theirs.predict / mine.predict:9.1f}x")


def parse_arguments() -> tuple[Path, list[str], int]:
    """Return the problem's file, the contenders and the threads, or exit saying what is wrong."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="folder of files")
    parser.add_argument("--problem", default="satellite", help="file to use (default: satellite)")
    parser.add_argument(
        "--threads", type=int, default=usable_cores(), metavar="N", help="default: every core"
    )
    parser.add_argument("--only", metavar="NAME,...", help=f"some of {', '.join(CONTENDERS)}")
    args = parser.parse_args()

    if args.threads < 1:
        parser.error(f"--threads must be at least 1, but is {args.threads}")
    path = args.data / f"{args.problem}.npz"
    if not path.is_file():
        found = ", ".join(sorted(file.stem for file in args.data.glob("*.npz"))) or "none"
        parser.error(f"{path} does not exist. Problems in {args.data}: {found}")
    with np.load(path) as arrays:
        if missing := [key for key in ARRAYS if key not in arrays]:
            parser.error(f"{path} lacks the arrays {', '.join(missing)}")
    names = list(dict.fromkeys(args.only.split(",") if args.only else list(CONTENDERS)[:4]))
    for name in names:
        if name not in CONTENDERS:
            parser.error(f"--only takes {', '.join(CONTENDERS)}, but was given {name!r}")
        try:
            version(CONTENDERS[name].distribution)
        except PackageNotFoundError:
            parser.error(f"{name} is not installed. Run: pip install -r benches/requirements.txt")
    return path, names, args.threads


def main() -> int:
    """Run the comparison, and return 1 if any contender failed."""
    path, names, threads = parse_arguments()
    print_setup(path, names, threads)
    print(f"\n{'':16}{'fit s':>10}{'predict s':>11}{'RMSE':>11}{'CRPS':>11}{'95% coverage':>14}")
    results = {}
    for name in names:
        print(f"{name:16}", end="", flush=True)
        try:
            result = results[name] = measure_apart(name, path, threads)
        except Exception as error:
            # One failure should not discard minutes of other results.
            print(f"failed: {type(error).__name__}: {error}")
            continue
        print(
            f"{result.fit:10.2f}{result.predict:11.3f}"
            f"{result.rmse:11.4g}{result.crps:11.4g}{result.coverage:14.3f}"
        )
    print_ratios(results)
    return 0 if len(results) == len(names) else 1


if __name__ == "__main__":
    sys.exit(main())
