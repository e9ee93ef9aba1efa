"""Print how fast and how well rasters are filled, beside GDAL.

    python benches/filling.py [speed] [scenes] [dates] [file] [--data DIR]

It needs the geo extra. DIR holds madrid_clouds.npz and terrain.npz, which add rows to `scenes`.
`file` writes about 5 GB to the temporary folder, and needs Linux.
"""

from __future__ import annotations

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from problems import spread
from rasterio.fill import fillnodata

from palmgp import fill_gaps, metrics

Array = NDArray[Any]
#: Each generated case is drawn anew for each.
SEEDS = range(3)


def field(shape: tuple[int, int], seed: int, slope: float = 3.6, length: float = 500) -> Array:
    """Of unit variance, with power that falls as frequency to the `slope` within a `length`."""
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    power = (frequency**2 + length**-2.0) ** (-slope / 2)
    white = np.random.default_rng(seed).normal(size=shape)
    values: Array = np.fft.irfft2(np.fft.rfft2(white) * np.sqrt(power), shape)
    return values / float(values.std())


def clouds(shape: tuple[int, int], seed: int, share: float) -> Array:
    cover = field(shape, 1000 + seed, length=80)
    return np.asarray(cover > np.quantile(cover, 1 - share))


def discs(shape: tuple[int, int], seed: int, share: float, radii: tuple[int, int]) -> Array:
    rng, gaps, area = np.random.default_rng(seed), np.zeros(shape, bool), 0
    while area < share * gaps.size:
        radius = int(rng.integers(radii[0], radii[1] + 1))
        top, left = rng.integers(np.subtract(shape, 2 * radius))
        steps = np.arange(-radius, radius + 1)
        disc = np.hypot(steps[:, None], steps) < radius
        gaps[top : top + len(steps), left : left + len(steps)] |= disc
        area += int(disc.sum())
    return gaps


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, float, float]:
    """The result, and the least wall and processor seconds."""
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        result = work()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    return result, *np.min(times, axis=0)


def gdal(array: Array) -> Array:
    return np.asarray(fillnodata(np.nan_to_num(array), ~np.isnan(array)))


def accuracy(truth: Array, gaps: Array, filled: Array, std: Array) -> list[float]:
    """The RMSE as a share of GDAL's, where that reaches, and the coverage of 95% intervals."""
    theirs = fillnodata(np.where(gaps, np.nan, truth), ~gaps)
    both = gaps & ~np.isnan(theirs)
    share = metrics.rmse(truth[both], filled[both]) / metrics.rmse(truth[both], theirs[both])
    return [share, metrics.coverage(truth[gaps], filled[gaps], std[gaps])]


def spreads(runs: list[list[float]], *styles: str) -> str:
    return " | ".join(map(spread, np.transpose(runs), styles))


def speed(_: Path | None) -> Iterator[str]:
    shape, runs = (3000, 3000), defaultdict(list)
    yield "gaps | seconds | × GDAL's | error / GDAL's | coverage"
    for seed in SEEDS:
        truth = field(shape, seed).astype(np.float32)
        for name, gaps in {
            "single cells": np.random.default_rng(seed).random(shape) < 0.02,
            "holes of radius 2 to 5": discs(shape, seed, 0.02, (2, 5)),
            "holes of radius 3 to 25": discs(shape, seed, 0.02, (3, 25)),
            "holes of radius 50 to 70": discs(shape, seed, 0.02, (50, 70)),
        }.items():
            array = np.where(gaps, np.nan, truth)
            theirs = timed(partial(gdal, array), 2)[1]
            found, wall, _cpu = timed(partial(fill_gaps, array), 2)
            runs[name].append([wall, wall / theirs, *accuracy(truth, gaps, *found)])
    for name, results in runs.items():
        yield f"{name} | {spreads(results, '.1f', '.1f', '.2f', '.2f')}"


def _scenes(seed: int, data: Path | None) -> dict[str, tuple[Array, Array]]:
    shape, rng = (600, 600), np.random.default_rng(seed)
    rows, columns = np.indices(shape)
    land, cloud = field(shape, 1 + seed), clouds(shape, 2 * seed, 0.3)
    cases = {
        "30% cloud": (land, cloud),
        "80% cloud": (land, clouds(shape, 2 * seed + 1, 0.8)),
        "one hole, 400 cells wide": (land, np.hypot(rows - 300, columns - 300) < 200),
        "stripes": (land, (rows + columns // 9) % 32 < 7),
        "half the cells, at random": (land, rng.random(shape) < 0.5),
        "99% of the cells, at random": (land, rng.random(shape) < 0.99),
        "cloud, noisy values": (land + rng.normal(0, 0.3, shape), cloud),
        "cloud, whole numbers": (np.round(2 * land), cloud),
        "cloud, half of it a flat sea": (np.maximum(land, np.median(land)), cloud),
    }
    if data:
        with np.load(data / "terrain.npz") as saved:
            X, y = (np.concatenate([saved[f"{k}_train"], saved[f"{k}_test"]]) for k in "Xy")
        height = y[np.lexsort(X.T)].reshape(len(np.unique(X[:, 1])), -1)
        height = np.pad(height, [(0, 600 - side) for side in height.shape], mode="reflect")
        cases["cloud, the Jacksboro terrain model"] = height, cloud
    return cases


def scenes(data: Path | None) -> Iterator[str]:
    yield "scene | error / GDAL's | coverage"
    runs = defaultdict(list)
    for seed in SEEDS:
        for name, (truth, gaps) in _scenes(seed, data).items():
            runs[name].append(accuracy(truth, gaps, *fill_gaps(np.where(gaps, np.nan, truth))))
    for name, results in runs.items():
        yield f"{name} | {spreads(results, '.2f', '.2f')}"
    if data:
        with np.load(data / "madrid_clouds.npz") as saved:
            image, masks, others = saved["image"], saved["masks"], saved["other_dates"]
        for name, covariates in (("alone", None), ("with 27 other dates", others)):
            scores = []
            for gaps in masks:
                filled, std = fill_gaps(np.where(gaps, np.nan, image), covariates)
                errors = np.abs(filled - image)[gaps]
                scores.append([errors.mean(), np.mean(errors < 1.96 * std[gaps])])
            mean = np.mean(scores, axis=0)[0]
            yield f"Madrid, {name}, mean MAE {mean:.3f} | {spreads(scores, '.3f', '.2f')}"


def dates(_: Path | None) -> Iterator[str]:
    shape, rng = (100, 100), np.random.default_rng(0)
    land = field(shape, 0, 2.2)
    yield "dates | seconds | processor seconds for each | RMSE | coverage"
    for count in (30, 120, 365):
        truth = np.array(
            [rng.uniform(0.7, 1.3) * land + 0.5 * field(shape, 1 + day, 4) for day in range(count)]
        )
        gaps = np.array([clouds(shape, day, rng.uniform(0, 0.8)) for day in range(count)])
        cube = np.where(gaps, np.nan, truth)
        (filled, std), wall, cpu = timed(partial(fill_gaps, cube, layers=0))
        error = metrics.rmse(truth[gaps], filled[gaps])
        coverage = metrics.coverage(truth[gaps], filled[gaps], std[gaps])
        yield f"{count} | {wall:.0f} | {cpu / count:.2f} | {error:.2f} | {coverage:.2f}"


def file(_: Path | None) -> Iterator[str]:
    side, piece = 20_000, (2000, 2000)
    land = field(piece, 0).astype(np.float32)
    place = rasterio.Affine(10, 0, 500_000, 0, -10, 5_000_000)
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/holes.tif"
        with rasterio.open(
            path, "w", "GTiff", side, side, 1, "EPSG:32632", place, "float32", np.nan, tiled=True
        ) as out:
            for k, (i, j) in enumerate(np.ndindex(side // piece[0], side // piece[1])):
                window = rasterio.windows.Window(j * piece[1], i * piece[0], *piece)
                out.write(np.where(discs(piece, k, 0.02, (3, 25)), np.nan, land), 1, window=window)
        # A child's peak starts from that of its parent, so a small one stands between.
        command = [sys.executable, "-m", "palmgp", "fill", path, "-o", f"{folder}/filled.tif"]
        script = (
            f"import resource, subprocess; subprocess.run({command}, check=True); "
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        run = partial(subprocess.check_output, [sys.executable, "-c", script])
        printed, wall = timed(run)[:2]
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    yield "file | seconds | processor seconds | peak memory"
    yield f"{side:,} × {side:,} | {wall:.0f} | {cpu:.0f} | {int(printed.split()[-1]) / 1e6:.2f} GB"


def main() -> None:
    tables = {table.__name__: table for table in (speed, scenes, dates, file)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    for name in arguments.tables or tables:
        for line in tables[name](arguments.data):
            print(f"| {line} |", flush=True)
        print()


if __name__ == "__main__":
    main()
