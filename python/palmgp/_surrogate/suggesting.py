"""Chooses the next runs.

A pool of promising places is found first. Runs are then picked from it one at a time, each as if
the earlier ones had been made and had given their means (Ginsbourger, Le Riche and Carraro, 2010).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .. import _core
from .._base.covariance import metric_matrix
from .._base.rows import all_rows
from .._base.settings import GpLearner
from .._base.types import Floats, Mask
from .._fitted.errors import Errors
from .._fitted.output import Output
from .._fitted.warp import Warp
from .._learning.averaging import VERY_FEW_SITES
from . import goals
from .box import Box, sobol
from .goals import Contour, Goal, Optimum

#: So many places of a box are scored, and at least so many of them are compared jointly.
_SCREENED, _POOL = 2048, 512
#: So many of the best climb along the gradient, for so many steps.
_CLIMBERS, _STEPS = 16, 30
#: Places that are nearer than this, as a share of the data's width, are one.
_SAME = 1e-6
#: The runs of a batch are this share of the pool's width apart, while there is room.
_APART = 0.02
#: The best mean is sought among so many of the best rows.
_LEADERS = 500
#: A place's errors are judged by those of so many rows.
_NEIGHBORS = 4
#: A y has noise if that is over this share of its spread.
_NOISY = 1e-2


class TooFew(Exception):
    """Its argument is the number of places that could be run."""


@dataclass(frozen=True)
class Search:
    outputs: Sequence[Output]
    #: The rows so far, and the first output's y.
    X: Floats
    y: Floats
    #: "learn", "min", "max", or a level in the units of y.
    aim: str | float
    count: int
    rng: np.random.Generator
    job: _core.Job

    def in_box(self, box: Box) -> Floats:
        goal, dim = self._goal(box), len(box.sides)
        U = sobol(dim, self._screened(goal), self.rng)
        if isinstance(goal, Optimum):
            # An optimum often lies on a face of the box.
            U[::2] = np.clip(1.2 * U[::2] - 0.1, 0, 1)
            leaders = box.near(self.X[np.argsort(goal.sign * self.y, kind="stable")[:_CLIMBERS]])
            U = np.vstack([U, self._around(leaders, len(U) // 4)])
            starts = U[np.argsort(-self._worth(goal, box.at(U)), kind="stable")[:_CLIMBERS]]
            tops = self._climbed(goal, box, starts)
            U = (
                np.vstack([tops, self._around(tops, len(U) // 8), U])
                if self.count > 1
                else np.vstack([tops, U[:_POOL]])
            )
        X = box.at(U)
        return X[self._picks(goal, X)]

    def among(self, candidates: Floats) -> NDArray[np.intp]:
        return self._picks(self._goal(None), candidates)

    @property
    def _pool(self) -> int:
        return max(_POOL, 4 * self.count)

    def _screened(self, goal: Goal | None) -> int:
        """To learn from few rows, the pool is an even sample: it also says where errors count."""
        if goal is None:
            return int(np.clip(len(self.X) // 200, 1, 8)) * self._pool
        return max(_SCREENED * (1 + isinstance(goal, Contour)), 4 * self._pool)

    def _goal(self, box: Box | None) -> Goal | None:
        output = self.outputs[0]
        if not isinstance(self.aim, str):
            return Contour(float((output.warp or Warp()).forward(np.array(self.aim))))
        if self.aim == "learn":
            return None
        sign = 1.0 if self.aim == "min" else -1.0
        rows = np.flatnonzero(box.holds(self.X)) if box else np.arange(len(self.X))
        rows = rows[np.argsort(sign * self.y[rows], kind="stable")[:_LEADERS]]
        # A noisy row may be lucky, so the model's own means count. An empty box has only those.
        known = (
            self.X[rows] if len(rows) or not box else box.at(sobol(len(box.sides), 64, self.rng))
        )
        return Optimum(sign, sign * float(np.min(sign * output.surface(known, self.job)[0])))

    def _around(self, U: Floats, count: int) -> Floats:
        """At distances of every size."""
        reach = 10 ** self.rng.uniform(-3, -0.5, (count, 1))
        moved = U[np.arange(count) % len(U)] + reach * self.rng.normal(size=(count, U.shape[1]))
        return np.asarray(np.clip(moved, 0, 1))

    def _moments(self, output: Output, X: Floats) -> Floats:
        """The mean, the surface's std and the noise's, on the warped scale."""
        near, parts = output.places(X), output.parts(X, self.job)
        mean, std = output.normal(near, parts, False, self.job)
        total, least = output.normal(near, parts, True, self.job)[1], self._unit(output) * 1e-12
        noise = total * np.sqrt(np.maximum(1 - (std / (total + least)) ** 2, 0))
        return np.array([mean, np.maximum(std, least), noise])

    def _unit(self, output: Output) -> float:
        """The size of the warped y's changes."""
        return max(
            output.model.units.y_scale,
            np.abs(output.effects.matrix[1:, 0]).max() if output.effects else 0,
            1e-290,
        )

    def _worth(self, goal: Goal | None, X: Floats) -> Floats:
        if goal is not None:
            return goals.worth(goal, *self._moments(self.outputs[0], X))
        total = np.zeros(len(X))
        for output in self.outputs:
            std, noise = self._moments(output, X)[1:] / self._unit(output)
            total += self._weights(output, X) * std**4 / (std**2 + noise**2)
        return total

    def _climbed(self, goal: Optimum, box: Box, U: Floats) -> Floats:
        """By steps whose length is that of Barzilai and Borwein (1988), and is cut if it fails."""
        output = self.outputs[0]

        def at(U: Floats) -> tuple[Floats, Floats]:
            X = box.at(U)
            mean, std, noise = self._moments(output, X)
            of_mean, of_std = output.normal_gradient(X, False, self.job)
            here, step = goals.worth(goal, mean, std, noise), 1e-5 * std
            by_mean = goals.worth(goal, mean + step, std, noise) - here
            by_std = goals.worth(goal, mean, std + step, noise) - here
            slope = (by_mean / step)[:, None] * of_mean + (by_std / step)[:, None] * of_std
            slope = np.nan_to_num(slope * box.widths, posinf=0, neginf=0)
            return here, np.where(((U <= 0) & (slope < 0)) | ((U >= 1) & (slope > 0)), 0, slope)

        (values, slopes), lengths = at(U), np.full(len(U), 0.02)
        for _ in range(_STEPS):
            sizes = np.linalg.norm(slopes, axis=1) + 1e-300
            if (lengths * sizes).max() < 1e-3:
                break
            moved = np.clip(U + slopes * (lengths / sizes)[:, None], 0, 1)
            new, turned = at(moved)
            step, is_up = moved - U, new > values
            bend = np.sum(step * (slopes - turned), axis=1)
            ideal = (
                np.sum(step**2, axis=1) / np.maximum(bend, 1e-100) * np.linalg.norm(turned, axis=1)
            )
            lengths = np.where(is_up, np.minimum(ideal, np.minimum(4 * lengths, 0.5)), lengths / 4)
            U, slopes = np.where(is_up[:, None], moved, U), np.where(is_up[:, None], turned, slopes)
            values = np.maximum(new, values)
        return U

    def _weights(self, output: Output, X: Floats) -> Floats:
        """The local amplitude, by leave-one-out errors. Local experts have their own already."""
        model, data = output.model, output.model.ensemble.data()
        if (
            len(model.ensemble) > 1
            or len(data) <= _NEIGHBORS
            or not isinstance(model.learner, GpLearner)
        ):
            return np.ones(len(X))
        (found,) = model.ensemble.predict_left_out(self.job, all_rows(data), [(model.blend, True)])
        squares = (data.y() - found[:, 0]) ** 2 / found[:, 1] + 1e-100
        turn = metric_matrix(model.structure.metric, data.dim).T
        asked = model.units.encode(output.places(X)) @ turn
        distances, near = KDTree(data.x() @ turn).query(asked, _NEIGHBORS)
        local = np.average(squares[near], axis=1, weights=1 / (distances**2 + 1e-20))
        # A few errors say little, so they count as much as the average of all does.
        return np.asarray((local / squares.mean() + 1) / 2)

    def _picks(self, goal: Goal | None, X: Floats) -> NDArray[np.intp]:
        worth = self._worth(goal, X)
        pool = self._fresh(X, np.argsort(-worth, kind="stable"))
        if goal is not None and self.count == 1:
            return pool[:1]
        if goal is not None:
            # The best may crowd one spot, so the rest of the pool is drawn from ever further down.
            ranks = np.unique(np.geomspace(1, len(pool), 3 * self._pool).astype(int) - 1)
            pool = pool[np.union1d(ranks, np.arange(min(len(pool), 2 * self.count)))]
        else:
            pool = pool[: self._pool]
        return pool[self._greedily(goal, X[pool])]

    def _greedily(self, goal: Goal | None, X: Floats) -> list[int]:
        beliefs = [_Belief(output, X, self._unit(output), self.job) for output in self.outputs]
        weights = [self._weights(output, X) for output in self.outputs] if goal is None else []
        picks, gaps = list[int](), np.full(len(X), np.inf)
        places = np.nan_to_num(X - np.fmin.reduce(X))
        places /= places.max(axis=0) + 1e-300
        for _ in range(self.count):
            if goal is None:
                worth = sum(
                    own.fall(w) for own, w in zip(beliefs, weights, strict=True)
                ) + np.zeros(len(X))
            else:
                worth = goals.worth(goal, *beliefs[0].moments())
            is_open = gaps > (_APART if gaps.max() > _APART else -1)
            picks.append(pick := int(np.flatnonzero(is_open)[np.argmax(worth[is_open])]))
            gaps = np.minimum(gaps, np.linalg.norm(places - places[pick], axis=1))
            gaps[pick] = -1
            goal = goal and goal.believing(beliefs[0].mean[pick])
            for belief in beliefs:
                belief.observe(pick)
        return picks

    @cached_property
    def _scales(self) -> tuple[Floats, Floats]:
        low, high = np.fmin.reduce(self.X), np.fmax.reduce(self.X)
        return np.nan_to_num(low), np.where(
            high > low, high - low, np.maximum(np.abs(np.nan_to_num(low)), 1e-300)
        )

    def _fresh(self, X: Floats, order: NDArray[np.intp]) -> NDArray[np.intp]:
        """Those of the `order` that repeat no other, and no run unless noise makes that useful."""
        low, width = self._scales
        new, old = (
            np.clip(np.nan_to_num((own - low) / width, nan=-9), -1e12, 1e12) for own in (X, self.X)
        )
        order = order[
            np.sort(np.unique(np.round(new[order] / _SAME), axis=0, return_index=True)[1])
        ]
        # The runs are many, so it is they that are looked up.
        distances, found = KDTree(new[order]).query(old, distance_upper_bound=_SAME)
        is_run: Mask = np.isin(np.arange(len(order)), found[distances < np.inf])
        usable = order[~is_run]
        if len(usable) < self.count and any(map(self._has_noise, self.outputs)):
            usable = order
        if len(usable) < self.count:
            raise TooFew(len(usable))
        return usable

    def _has_noise(self, output: Output) -> bool:
        """A few runs with no replicates cannot tell noise from a rough surface."""
        model, sites = output.model, len(output.model.ensemble.data())
        if (table := model.ensemble.data().noise()) is not None and table[:, 1].any():
            return True
        if model.held_out is None:
            return False
        noise = model.held_out.noise**0.5 * model.units.y_scale / self._unit(output)
        return bool(noise > _NOISY and (len(self.X) > sites or sites > VERY_FEW_SITES))


class _Belief:
    """The joint distribution of one surface at the places of a pool."""

    def __init__(self, output: Output, X: Floats, unit: float, job: _core.Job) -> None:
        own = Errors.of(output, X, True, job)
        self.mean, self._unit, latent = own.mean, unit, own.latent / unit
        self._covariance = own.scaled(1 / unit).covariance(job)
        np.fill_diagonal(self._covariance, latent**2)
        # The kernel may be wrong, so a second run close by is not believed to reveal a slope.
        self._noise = np.maximum((own.total / unit) ** 2 - latent**2, 1e-2 * latent**2 + 1e-24)

    def moments(self) -> tuple[Floats, Floats, Floats]:
        variance = np.maximum(self._covariance.diagonal(), 1e-24)
        return self.mean, np.sqrt(variance) * self._unit, np.sqrt(self._noise) * self._unit

    def fall(self, weights: Floats) -> Floats:
        """In the weighted sum of the variances, from a run at each place (Cohn, 1996)."""
        total = np.maximum(self._covariance.diagonal(), 0) + self._noise
        return np.asarray(
            np.einsum("i,ij,ij->j", weights, self._covariance, self._covariance) / total
        )

    def observe(self, at: int) -> None:
        column = self._covariance[at].copy()
        self._covariance -= np.outer(column, column / (max(column[at], 0) + self._noise[at]))
