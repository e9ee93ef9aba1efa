"""Which inputs matter, and how."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._core import Job
from .._fitted.averages import averages
from .._fitted.output import Output
from .._surrogate.box import sobol
from ._asking import (
    Fitted,
    ask,
    fitted_estimator,
    input_kinds,
    input_labels,
    name_axis,
    rows_to_draw,
)
from ._canvas import literal, one_axes, panels_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A main effect is drawn at so many values of its input, each averaged over so many of the others.
_TICKS, _OTHERS = 25, 128


def sensitivity(model: Fitted, box: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw each input's first-order and total Sobol index, with two standard errors either way.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    box : list or dict, optional
        As for `PALMRegressor.sensitivity`.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> X = np.random.default_rng(0).uniform(-1, 1, (50, 3))
    >>> model = palmgp.PALMRegressor().fit(X, X[:, 0] + 2 * X[:, 0] * X[:, 1] + X[:, 2] ** 2)
    >>> ax = palmgp.plot.sensitivity(model)
    """
    estimator = fitted_estimator(model)
    # It refuses a model of several outputs.
    rows_to_draw(estimator, None)
    return draw_indices(one_axes(ax), estimator.sensitivity(box), input_labels(estimator))


def draw_indices(ax: Axes, found: dict[str, Floats], labels: list[str]) -> Axes:
    order, places = np.argsort(found["total"], kind="stable"), np.arange(len(labels))
    for name, label, shift in (("total", "total", 0.2), ("first", "first order", -0.2)):
        values, errors = found[name][order], 2 * found[f"{name}_std"][order]
        ax.barh(places + shift, values, 0.4, xerr=errors, label=label, ecolor="0.25")
    ax.set_yticks(places, [labels[j] for j in order])
    ax.set(xlabel="share of the variance", xlim=(0, None))
    ax.legend(fontsize="small", loc="lower right")
    return ax


def main_effects(model: Fitted, box: Any = None, *, ax: Any = None) -> NDArray[Any]:
    """Draw the mean of y at each value of each input, over all the others, with its 95% band.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    box : list or dict, optional
        As for `PALMRegressor.sensitivity`.
    ax : sequence of matplotlib Axes, optional
        One for each input.

    Returns
    -------
    ndarray of matplotlib Axes

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> X = np.random.default_rng(0).uniform(-1, 1, (50, 3))
    >>> model = palmgp.PALMRegressor().fit(X, X[:, 0] + 2 * X[:, 0] * X[:, 1] + X[:, 2] ** 2)
    >>> axes = palmgp.plot.main_effects(model)
    """
    estimator = fitted_estimator(model)
    count, region = estimator._output.inputs, estimator._box(box, estimator._runs()[0])
    others, panels = (
        region.at(sobol(count, _OTHERS, np.random.default_rng(0))),
        panels_for(ax, count),
    )
    for j, (side, kind) in enumerate(zip(region.sides, input_kinds(estimator), strict=True)):
        ends = 0.01 * (side.quantiles is not None)
        ticks = np.unique(side.at(np.linspace(ends, 1 - ends, _TICKS)))
        X = np.tile(others, (len(ticks), 1))
        X[:, j] = ticks.repeat(_OTHERS)
        mean, std = ask(estimator, X, _averages)
        if side.levels is None and len(ticks) > 1:
            panels[j].fill_between(ticks, mean - 1.96 * std, mean + 1.96 * std, alpha=0.3, lw=0)
            panels[j].plot(ticks, mean)
        else:
            panels[j].errorbar(ticks, mean, 1.96 * std, fmt="o")
        if not isinstance(kind, str):
            panels[j].set_xticks(ticks, [literal(kind[int(code)]) for code in ticks])
        name_axis(panels[j].xaxis, estimator, j)
    panels[0].set_ylabel("mean over the other inputs")
    return panels


def _averages(output: Output, X: Floats, job: Job) -> tuple[Floats, Floats]:
    sizes = np.full(len(X) // _OTHERS, _OTHERS)
    return averages(output, X, sizes, np.full(len(X), 1 / _OTHERS), job)
