"""The sequential booster: Algorithm 1 of the paper, and the extensions from its discussion."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import joblib
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from .. import metrics
from .._base.checks import as_seed, check_number
from .._base.jobs import Progress, working
from .._base.memory import reserved
from .._base.public import public
from .._base.types import Floats
from .._data import arrays
from .._fitted.output import Output
from .._recipes.boosting.grower import Grower
from .._recipes.options import check_paper_count
from .._recipes.outputs import ready_for
from .._recipes.readings import censoring
from .._recipes.tuning import hold_out
from .regressor import PALMRegressor

#: Without an estimator, boosting starts from this many experts, as in the paper.
FIRST_EXPERTS = 5


@public
class SequentialBooster(MetaEstimatorMixin, RegressorMixin, BaseEstimator):
    """Grows a `PALMRegressor` by adding experts where it fits worst.

    Each round clusters the rows by position and residual, takes the box around the worst cluster,
    and adds an expert at the point of the box furthest from every centre and from its corners.
    No other expert is refitted. In the default recipe, from 100 experts on, a round predicts only
    the rows that it affects; clusters and calibration are renewed each time it grows by a tenth.

    Parameters
    ----------
    estimator : PALMRegressor, optional
        The model to start from, by default one of five experts. Its ``n_jobs``, ``verbose`` and
        ``random_state`` serve the booster too.
    max_experts : int, default=100
    experts_per_round : int, default=1
        How many of the worst clusters get an expert before the residuals are found again.
    max_time : float, optional
        No round begins after this many seconds of `fit`.
    patience : int, optional
        Hold out rows, stop after this many rounds without a better score on them, and keep the
        best model. The held-out rows are not fitted.
    validation_fraction : float, default=0.1
        The share of the rows held out, if `patience` is set.
    variance_weight : float, default=0.0
        From 0 to 1: how much a row's standard deviation counts, in place of its residual.
    cycles : int, default=0
        After growing, how many times to remove the least useful expert and place it again.
        A move that raises the error is undone.
    warm_start : bool, default=False
        Resume from the last fit, to the same data, instead of starting again. On the first fit,
        grow ``estimator`` as it is if it has been fitted to that data, or loaded.

    Attributes
    ----------
    estimator_ : PALMRegressor
    history_ : list of dict
        One entry for the start and each round, with "action" ("start", "add" or "cycle"),
        "n_experts", "centers" (those placed), "rmse" (on training rows), "score" (on held-out
        rows, or None) and "seconds" (since the start).
    stopped_by_ : {"max_experts", "max_time", "patience"}

    References
    ----------
    Edwards and Gramacy, *Precision aggregated local models*, Algorithm 1.

    Examples
    --------
    >>> from palmgp import SequentialBooster, datasets
    >>> X, y, _, _ = datasets.make_dataset("gramacy_lee", n_samples=900)
    >>> booster = SequentialBooster(max_experts=8).fit(X, y)
    >>> [entry["n_experts"] for entry in booster.history_], booster.stopped_by_
    ([5, 6, 7, 8], 'max_experts')
    >>> booster.predict([[-0.7, 0], [0.7, 0]]).round(1)  # the pit and the peak
    array([-0.4,  0.4])
    """

    def __init__(
        self,
        estimator: PALMRegressor | None = None,
        *,
        max_experts: int = 100,
        experts_per_round: int = 1,
        max_time: float | None = None,
        patience: int | None = None,
        validation_fraction: float = 0.1,
        variance_weight: float = 0.0,
        cycles: int = 0,
        warm_start: bool = False,
    ) -> None:
        self.estimator = estimator
        self.max_experts = max_experts
        self.experts_per_round = experts_per_round
        self.max_time = max_time
        self.patience = patience
        self.validation_fraction = validation_fraction
        self.variance_weight = variance_weight
        self.cycles = cycles
        self.warm_start = warm_start

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        noise_var: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> Self:
        """Fit and grow the model. The arguments are those of `PALMRegressor.fit`."""
        began, fitted = time.monotonic(), copy.copy(self)
        self._check()
        covariates = None if self.estimator is None else self.estimator.covariates
        inputs, target = arrays.training_data(fitted, X, y, covariates=covariates)
        variances = arrays.noise_variances(noise_var, target)
        held_count = (
            0 if self.patience is None else math.ceil(self.validation_fraction * len(target))
        )
        labels = arrays.group_labels(groups, len(target))
        given = inputs, target, variances, held_count
        sides = arrays.censoring(censored, target)
        fitted._digest = joblib.hash((*given, *(own for own in (labels, sides) if own is not None)))

        resuming = self.warm_start and hasattr(self, "estimator_")
        if resuming and fitted._digest != self._digest:
            raise ValueError(
                "warm_start resumes on the same data, with the same rows held out, "
                "and these differ. "
                "Set warm_start=False to start again."
            )
        start = self.estimator_ if resuming else self._fitted_start(X)
        estimator = copy.copy(start) if start else self._start(len(np.unique(inputs[:99], axis=0)))
        if estimator.recipe == "paper":
            check_paper_count(self.max_experts)
        out = np.zeros(len(target), dtype=bool)
        if held_count:
            out = hold_out(
                len(target),
                held_count,
                self._split_seed if resuming else fitted._draw_split(estimator),
            )
        if start is None:
            arrays.copy_columns(fitted, estimator)
            estimator._fit_arrays(
                inputs[~out],
                target[~out, None],
                None if variances is None else variances[~out, None],
                None if labels is None else labels[~out],
                None if sides is None else sides[~out, None],
            )

        # A limit is no value to score against.
        out &= True if sides is None else sides == 0
        history = list(self.history_) if resuming else []
        with (
            reserved(inputs.size + len(inputs)),
            working("Boosting", estimator.n_jobs, estimator.verbose) as progress,
        ):
            run = _Run(estimator._output, (inputs[out], target[out]), history, began, progress)
            fitted.stopped_by_ = self._grow(run, progress.part(0, 1))
            estimator._models = (run.finished(),)
        fitted.estimator_, fitted.history_ = estimator, history
        self.__dict__ = fitted.__dict__
        return self

    def predict(self, X: ArrayLike, return_std: bool = False, *, include_noise: bool = True) -> Any:
        """The same as `PALMRegressor.predict`."""
        check_is_fitted(self, "estimator_")
        queries = self.estimator_._queries(X)
        mean, std = self.estimator_._pairs(Output.predict, queries, include_noise)
        return (mean, std) if return_std else mean

    def _check(self) -> None:
        if not (self.estimator is None or isinstance(self.estimator, PALMRegressor)):
            raise TypeError(f"estimator must be a PALMRegressor; got {self.estimator!r}.")
        check_number("max_experts", self.max_experts, low=1, whole=True)
        check_number("experts_per_round", self.experts_per_round, low=1, whole=True)
        check_number("max_time", self.max_time, low=0, also=[None])
        check_number("patience", self.patience, low=1, whole=True, also=[None])
        check_number("validation_fraction", self.validation_fraction, low=0.001, high=0.9)
        check_number("variance_weight", self.variance_weight, low=0, high=1)
        check_number("cycles", self.cycles, low=0, whole=True)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.estimator, PALMRegressor):
            tags.input_tags.allow_nan = self.estimator.__sklearn_tags__().input_tags.allow_nan
        return tags

    def _fitted_start(self, X: ArrayLike) -> PALMRegressor | None:
        if not (self.warm_start and self.estimator and self.estimator.__sklearn_is_fitted__()):
            return None
        if self.patience is not None:
            raise ValueError(
                "patience needs rows that the estimator has not seen, and it is already fitted. "
                "Set patience=None, or warm_start=False."
            )
        model = self.estimator._model
        inputs = self.estimator._output.places(arrays.queries(self.estimator, X))
        gaps = KDTree(model.seen()).query(model.units.encode(inputs[:: len(inputs) // 1000 + 1]))[0]
        if gaps.max() > 1e-8:
            raise ValueError(
                "warm_start grows the fitted estimator on the rows it has seen, and X has others. "
                "Add them with its partial_fit first, or set warm_start=False."
            )
        return self.estimator

    def _start(self, sites: int) -> PALMRegressor:
        if self.estimator is None:
            return PALMRegressor(n_experts=min(FIRST_EXPERTS, self.max_experts, sites))
        if (self.estimator.n_experts or 0) > self.max_experts:
            raise ValueError(
                f"max_experts={self.max_experts} is below the estimator's "
                f"n_experts={self.estimator.n_experts}."
            )
        estimator: PALMRegressor = clone(self.estimator)
        return estimator

    def _draw_split(self, estimator: PALMRegressor) -> int:
        self._split_seed = as_seed(estimator.random_state)
        return self._split_seed

    def _grow(self, run: _Run, progress: Progress) -> str:
        first, reason = run.count, "max_experts"
        steps = max(self.max_experts - first, 0) + self.cycles
        for action in self._actions(run):
            if self.max_time is not None and run.seconds >= self.max_time:
                reason = "max_time"
                break
            if action == "add":
                run.add(
                    min(self.experts_per_round, self.max_experts - run.count), self.variance_weight
                )
                progress.report((run.count - first) / steps)
            elif action == "cycle":
                run.cycle(self.variance_weight)
            else:
                reason = "patience"
        run.keep_best()
        return reason

    def _actions(self, run: _Run) -> Iterator[str]:
        while run.count < self.max_experts:
            if self.patience is not None and run.rounds_since_best >= self.patience:
                yield "give up"
                break
            yield "add"
        run.keep_best()
        yield from ["cycle"] * (self.cycles if run.count > 1 else 0)


class _Run:
    """The model as it grows, its history, and the best one so far on held-out rows."""

    def __init__(
        self,
        output: Output,
        held_out: tuple[Floats, Floats],
        history: list[dict[str, Any]],
        began: float,
        progress: Progress,
    ) -> None:
        self._progress, self._start, model = progress.part(0, 0), output, output.model
        ready_for(output, held_out[0], self._progress)
        # New experts learn their amplitudes from whole data, as the first ones did.
        self._working = None
        if censoring.can_settle(model):
            model, self._working = censoring.unsettled(model, self._progress.job)
        self._grower, self._held_out = Grower(model, self._progress), held_out
        self._history, self._began = history, began
        self._earlier = history[-1]["seconds"] if history else 0.0
        self.model = self._best = model
        self._best_score, self.rounds_since_best = self._score(), 0
        if not history:
            self._record("start", model.ensemble.centers(), self._best_score)

    @property
    def output(self) -> Output:
        return replace(self._start, model=self.model)

    def finished(self) -> Output:
        if self._working is not None:
            self.model = censoring.settled(self.model, self._working, self._progress.job)
        return self.output

    @property
    def count(self) -> int:
        return len(self.model.ensemble)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def add(self, count: int, variance_weight: float) -> None:
        before = self.count
        self.model = self._grower.grown(self.model, count, variance_weight, len(self._history))
        self._conclude("add", self.model.ensemble.centers()[before:])

    def cycle(self, variance_weight: float) -> None:
        failed = sum(
            entry["action"] == "cycle" and not len(entry["centers"]) for entry in self._history
        )
        moved = self._grower.cycled(self.model, failed, variance_weight, len(self._history))
        better = self._grower.rmse(moved) < self._grower.rmse(self.model)
        self.model = moved if better else self.model
        self._conclude("cycle", moved.ensemble.centers()[self.count - better :])

    def keep_best(self) -> None:
        self.model = self._best

    def _conclude(self, action: str, centers: Floats) -> None:
        score = self._score()
        self.rounds_since_best += 1
        if score is None or self._best_score is None or score > self._best_score:
            self._best, self._best_score, self.rounds_since_best = self.model, score, 0
        self._record(action, centers, score)

    def _score(self) -> float | None:
        X, y = self._held_out
        return (
            metrics.score(y, *self.output.predict(X, True, self._progress.job)) if len(y) else None
        )

    def _record(self, action: str, centers: Floats, score: float | None) -> None:
        units = self.model.units
        self._history.append(
            {
                "action": action,
                "n_experts": self.count,
                "centers": self._start.with_covariates(units.decode(centers)),
                "rmse": self._grower.rmse(self.model) * units.y_scale,
                "score": score,
                "seconds": self._earlier + self.seconds,
            }
        )
