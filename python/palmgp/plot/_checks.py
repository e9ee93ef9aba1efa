"""How well a model does."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from .._data import arrays
from .._estimators.booster import SequentialBooster
from .._fitted.warp import Warp
from ._asking import Fitted, ask, fitted_estimator, rows_to_draw
from ._canvas import one_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def calibration(model: Fitted, X: ArrayLike, y: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw the share of `y` inside each central interval, against the share that it should hold.

    A curve below the diagonal means that the intervals are too narrow.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    X : array of shape (n_samples, n_features)
    y : array of shape (n_samples,)
        Rows that the model was not fitted to.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import palmgp
    >>> X, y, X_test, y_test = palmgp.datasets.make_dataset("herbie", n_samples=400)
    >>> ax = palmgp.plot.calibration(palmgp.PALMRegressor().fit(X, y), X_test, y_test)
    """
    estimator = fitted_estimator(model)
    rows = rows_to_draw(estimator, X)
    observed = arrays.per_row("y", y, len(rows))
    mean, std = ask(
        estimator, rows, lambda own, X, job: own.normal(own.places(X), own.parts(X, job), True, job)
    )
    levels, back = np.arange(1, 100) / 100, (estimator._output.warp or Warp()).backward
    inside = [
        np.mean((back(mean - stds * std) <= observed) & (observed <= back(mean + stds * std)))
        for stds in ndtri(0.5 + levels / 2)
    ]

    ax = one_axes(ax)
    ax.plot(levels, inside, label=f"95% interval holds {np.interp(0.95, levels, inside):.1%}")
    ax.plot([0, 1], [0, 1], color="0.4", linestyle=":", linewidth=1, label="ideal")
    ax.set(xlabel="nominal coverage", ylabel="observed coverage", xlim=(0, 1), ylim=(0, 1.02))
    ax.legend(loc="best", fontsize="small")
    return ax


def history(booster: SequentialBooster, *, ax: Axes | None = None) -> Axes:
    """Draw a booster's training error against its number of experts.

    If it held out rows, their score is drawn too, on a second axis at the right, and a dotted line
    marks the size that it kept. A cycle, which moves an expert, is a dot off the curve.

    Parameters
    ----------
    booster : SequentialBooster
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import palmgp
    >>> X, y, _, _ = palmgp.datasets.make_dataset("herbie", n_samples=900)
    >>> ax = palmgp.plot.history(palmgp.SequentialBooster(max_experts=12).fit(X, y))
    """
    from matplotlib.ticker import MaxNLocator

    if not isinstance(booster, SequentialBooster):
        raise TypeError(
            f"history needs a SequentialBooster; got {type(booster).__name__}. "
            "Fit one with SequentialBooster(model).fit(X, y)."
        )
    check_is_fitted(booster, "history_")
    keys = ("n_experts", "rmse", "score")
    rounds = np.array([[entry[key] for key in keys] for entry in booster.history_], dtype=float)
    # Cycles go back to the best size, so the line breaks there rather than doubling back.
    breaks = np.flatnonzero(np.diff(rounds[:, 0]) <= 0) + 1
    counts, errors, scores = np.insert(rounds, breaks, np.nan, axis=0).T

    ax = one_axes(ax)
    ax.plot(counts, errors, ".-", color="C0")
    ax.set_xlabel("experts")
    ax.set_ylabel("training RMSE", color="C0")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if not np.isnan(scores).all():
        ax.axvline(booster.estimator_.n_experts_, color="0.4", linestyle=":", linewidth=1)
        right = ax.twinx()
        right.plot(counts, scores, ".-", color="C1")
        right.set_ylabel("held-out score (higher is better)", color="C1")
    return ax
