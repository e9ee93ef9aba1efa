"""Hides known cells in holes as deep as the real gaps, to choose settings and to calibrate them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, label
from scipy.special import ndtr

from .. import _core
from .._base.jobs import Progress
from .._base.types import Floats
from .._validation.selection import Saving
from . import sampling
from .canvas import residuals
from .experts import Calibration, Experts
from .lattice import Lattice
from .survey import Survey
from .trend import Trend, texture

#: Each round asks about this many clumps of cells. A clump needs few experts.
_CLUMPS = 24
_SIZE = 128


@dataclass(frozen=True)
class _Round:
    grid: _core.Grid
    values: Floats
    features: Floats
    asked: NDArray[np.bool_]


@dataclass(frozen=True)
class _Outcome:
    experts: Experts
    calibration: Calibration
    #: Each hole's part of the mean CRPS.
    scores: Floats


class Rehearsal:
    def __init__(
        self, survey: Survey, lattice: Lattice, trend: Trend, rounds: int, progress: Progress
    ) -> None:
        rng, self._progress = np.random.default_rng(2), progress
        self._rounds: list[_Round] = []
        depths = np.quantile(survey.depths, (np.arange(rounds) + 0.5) / rounds)
        answers, last = [np.empty((5, 0))], None
        for area, depth in zip(sampling.crops(survey, rounds), depths, strict=True):
            if area != last:
                (values, features, explained), last = residuals(survey, trend, area), area
                textures = texture(explained) if trend.drafts else np.zeros(values.shape)
            holes = _holes(~np.isnan(values), 2 * depth - 1.5, rng)
            asked, weights = _clumps(holes > 0, rng)
            if len(weights):
                shown = np.where(holes, np.nan, values)
                carried = trend.carried(area, np.flatnonzero(asked))
                names = holes[asked].astype(np.float64) * rounds + len(self._rounds)
                answers.append(np.array([values[asked], carried, textures[asked], weights, names]))
                self._rounds.append(_Round(lattice.grid(area), shown, features, asked))
        self._truths, self._carried, self._textures, weights, names = np.hstack(answers)
        self._weights, self._holes = (
            weights / weights.sum(),
            np.unique(names, return_inverse=True)[1],
        )
        #: The errors in a clump are much alike, and those in a hole somewhat.
        self._evidence = math.sqrt(weights.sum() * len(np.unique(names)))

    def choose(self, options: Sequence[Experts]) -> tuple[Experts, Calibration]:
        """The first option, unless another proves better."""
        if self._evidence < 4:
            return options[0], Calibration()
        best = self._try(options[0])
        for rival in map(self._try, options[1:]):
            best = rival if self._beats(rival, best) else best
        return best.experts, best.calibration

    def _beats(self, rival: _Outcome, best: _Outcome) -> bool:
        gains = best.scores - rival.scores
        doubt = np.linalg.norm(gains - gains.sum() * np.bincount(self._holes, self._weights))
        return len(gains) > 8 and Saving(float(gains.sum()), float(doubt)).wins(0)

    def _try(self, experts: Experts) -> _Outcome:
        filler, parts = experts.filler(_SIZE), []
        for each in self._rounds:
            features = each.features if experts.has_slopes else each.features[:, :0]
            pyramid = _core.Pyramid(each.grid, experts.averages, features.shape[1])
            window, (height, width) = ((0, 0), each.values, features), each.values.shape
            pyramid.add(window)
            places, found = filler.fill(
                self._progress.part(1, 1).job,
                pyramid,
                window,
                (0, height, 0, width),
                each.asked.ravel(),
            )
            parts.append(found[np.argsort(places)])
        found = np.concatenate(parts)
        errors = np.abs(found[:, 0] - self._truths)
        calibration = self._calibrate(found, errors)
        std = calibration.std(found, self._carried, self._textures)
        z = errors / std
        crps = std * (z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - np.pi**-0.5)
        scores = np.bincount(self._holes, self._weights * crps).astype(np.float64)
        return _Outcome(experts, calibration, scores)

    def _calibrate(self, found: Floats, errors: Floats) -> Calibration:
        """The shape is the likeliest for Laplace errors. The factor makes 95% intervals hold."""
        count, weights = self._evidence, self._weights
        low, high = np.quantile(np.log(found[:, 1]), [0.02, 0.98])

        def cost(shape: Calibration) -> float:
            std = shape.std(found, self._carried, self._textures)
            misfit = math.log(weights @ (errors / std) + 1e-100) + weights @ np.log(std)
            oddness = (shape.tilt / 0.1) ** 2 + (shape.locality - 0.75) ** 2 * 8 + 2 * shape.grain
            return float(count * misfit + oddness)

        usual = float(weights @ self._textures)
        shapes = itertools.product(
            [0.5, 0.75, 1.0], np.linspace(-0.24, 0.24, 7), [0, 0.3, 0.6, 0.9] if usual else [0]
        )
        shape = min(
            (Calibration(1.0, a, b, (low, high), grain, usual or 1) for a, b, grain in shapes),
            key=cost,
        )
        std = shape.std(found, self._carried, self._textures)
        z = errors / std
        order = np.argsort(z)
        edge = z[order[np.searchsorted(np.cumsum(weights[order]), 0.95)]]
        # Where most of an image is flat, the few errors that matter all lie beyond that edge.
        factor = max(edge / 1.96, 0.7 * math.sqrt(weights @ z**2), 1e-3)
        # Real gaps can be harder than these, as at an edge, so good news is only half believed.
        belief = count / (count + 8) * (1 if factor > 1 else 0.5)
        factor **= belief
        # Nor does it extend to the drafts' errors, unless these cells met some.
        tried = min(2 * weights @ (self._carried / std**2), 1)
        return replace(shape, factor=factor, borrowed=min(factor, 1) ** (2 * tried - 2))


def _holes(known: NDArray[np.bool_], radius: float, rng: np.random.Generator) -> NDArray[np.intp]:
    """Numbers some known cells by their round hole. The holes shrink until they leave enough."""
    places = np.flatnonzero(known)
    while True:
        is_away = rng.random(known.shape) > (0.1 + radius / 150) / (np.pi * radius**2)
        is_away.flat[rng.choice(places)] = False
        holes: NDArray[np.intp] = label(distance_transform_edt(is_away) <= radius)[0] * known
        if np.count_nonzero(holes) <= 0.6 * len(places):
            return holes
        if radius < 1:
            return 0 * holes
        radius *= 0.8


def _clumps(
    hidden: NDArray[np.bool_], rng: np.random.Generator
) -> tuple[NDArray[np.bool_], Floats]:
    """Some hidden cells, and each one's share of its clump: the middle of a patch of the core's."""
    rows, columns = np.nonzero(hidden)
    is_central = ((rows + 6) % 8 < 4) & ((columns + 6) % 8 < 4)
    if np.count_nonzero(is_central) >= _CLUMPS:
        rows, columns = rows[is_central], columns[is_central]
    _, clumps, sizes = np.unique(
        rows // 8 * hidden.shape[1] + columns // 8, return_inverse=True, return_counts=True
    )
    # Larger clumps are likelier, so that every hidden cell counts about alike.
    chosen = np.argsort(rng.exponential(size=len(sizes)) / sizes)[:_CLUMPS]
    is_chosen, asked = np.isin(clumps, chosen), np.zeros_like(hidden)
    asked[rows[is_chosen], columns[is_chosen]] = True
    return asked, 1 / sizes[clumps[is_chosen]]
