"""What a user should know about a fit that nonetheless succeeded."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._base.types import Floats
from .._core import Job
from .._data import codes
from .._data.observations import Observations
from .._data.units import sample_of
from .._experts.native import Gp
from .._fitted.layers.unseen import BetweenLevels
from .._fitted.model import Model
from .._fitted.output import Output
from .learners import screens_outliers
from .options import Options

#: A warning that the fit has found nothing needs at least this many sites behind it.
_LEAST_SITES = 30
_MOST_NAMED = 10
#: A covariate is far outside its range if it lies beyond it by this share of its width.
_FAR = 0.5
#: From this many sites on, 95% intervals that cover less than this share have plainly failed.
_LEAST_JUDGED, _LEAST_COVERAGE = 100, 0.8


def about_fit(model: Model, rows: Observations, options: Options, job: Job) -> Iterator[str]:
    held_out, sites = model.held_out, len(model.ensemble.data())
    if (
        held_out
        and model.trend is None
        and model.levels is None
        and model.offsets is None
        and sites >= _LEAST_SITES
        and held_out.rmse > 0.98 * held_out.spread > 0
    ):
        yield (
            "The fit predicts held-out rows no better than the mean of the target does. Check that "
            "each value is in its own row, and that the inputs hold what it depends on."
        )
    exact = isinstance(options.expert, Gp) and options.expert.noise == 0
    if exact and not model.recipe.has_noise_var and model.recipe.load is not None:
        some = rows[sample_of(np.arange(len(rows)))]
        missed = np.abs(model.predict(some.X, False, job, some.features)[0] - some.y).max()
        if missed > 0.01 * model.units.y_scale:
            yield (
                f"noise=0, but the fit misses a row by {missed:.3g}. Look for a spike or a "
                "repeated site, or use a rougher kernel such as 'matern32'."
            )


#: How the warning of a doubtful code begins. A table's reader has asked about those already.
DOUBTFUL_CODE = "The target repeats the value"


def about_codes(rows: Observations, options: Options) -> Iterator[str]:
    """A sure code is set aside as an outlier. One that could be real is fitted."""
    if screens_outliers(options, rows):
        measured = rows.y if rows.censored is None else rows.y[~rows.is_censored]
        if (code := codes.find(sample_of(measured)).doubtful) not in (None, *options.bounds):
            yield (
                f"{DOUBTFUL_CODE} {code:.10g}, which stands apart and looks like a code for no "
                "data. It is fitted as a measurement. If it marks gaps, drop those rows."
            )


def about_intervals(model: Model) -> Iterator[str]:
    """If the model's own intervals miss badly on the rows that it withheld."""
    if model.recipe.is_stated or len(model.ensemble.data()) < _LEAST_JUDGED:
        return
    for where, own in (("rows left out", model.held_out), ("withheld gaps", model.in_gaps)):
        if own is not None and own.coverage < _LEAST_COVERAGE:
            yield (
                f"The 95% intervals cover only {own.coverage:.0%} of the {where}, so do not rely "
                "on them. If the target is skewed, try warp='auto'. If you stated the noise, "
                "check it."
            )
            return


class OutlierWarning(UserWarning):
    """It keeps the rows, so that the command line can name lines of a file, and its own flag."""

    rows: tuple[int, ...] = ()
    is_kept: bool = False


_ABOUT_OUTLIERS = {
    False: "Rows far from all their neighbours were set aside as outliers: {}. They get little or "
    "no weight. To keep every row in full, use LocalGP(noise='constant') or "
    "LocalGP(noise='varying').",
    True: "Rows far from all their neighbours were kept as narrow peaks, since the others show no "
    "noise: {}. Add runs beside them to learn their shape, or drop them if they are mistakes.",
}


def about_outliers(output: Output, earlier: Model | None) -> Iterator[Warning]:
    """The peaks of data with no noise are kept, and get a warning of their own."""
    model, column = output.model, output.column
    sites, are_peaks = len(model.ensemble.data()), model.are_peaks
    for is_kept, text in _ABOUT_OUTLIERS.items():
        count = np.sum(are_peaks == is_kept)
        if count > (np.sum(earlier.are_peaks == is_kept) if earlier else 0):
            places = np.zeros(0, int) if model.ledger is None else model.ledger.sites
            aside = np.flatnonzero(places >= sites)
            own = aside[are_peaks[places[aside] - sites] == is_kept]
            rows = (own if column is None else np.flatnonzero(column.known)[own]).tolist()
            named = ", ".join(map(str, rows[:_MOST_NAMED])) + ", ..." * (len(rows) > _MOST_NAMED)
            warning = OutlierWarning(
                text.format(f"{count} in all" + f", at row {named}" * bool(rows))
            )
            warning.rows, warning.is_kept = tuple(rows), is_kept
            yield warning


def about_queries(output: Output, X: Floats, names: Sequence[str] | None) -> Iterator[str]:
    for column, ends in output.ranges.items():
        # On the scale on which it acts, before that is bent.
        line = replace(output.numbers[column], column=0, ends=())
        (low, high), u = line.values(ends[:, None]), line.values(X[:, column, None])
        is_far = np.abs(u - (low + high) / 2) > (0.5 + _FAR) * (high - low)
        if low < high and is_far.any():
            yield (
                f"The covariate {column if names is None else names[column]!r} is far outside the "
                f"range that was fitted, {ends[0]:.4g} to {ends[1]:.4g}, so its effect there is a "
                "guess. Check its units, or add rows that have such values."
            )
    for layer in output.model.layers:
        if isinstance(layer, BetweenLevels):
            asked = [
                output.near[column] if names is None else names[output.near[column]]
                for (column, values, _), strays in zip(
                    layer.inputs, layer.strays(output.places(X)), strict=True
                )
                if len(values) == 2 and strays.max() > 1e-9
            ]
            if asked:
                yield (
                    f"The inputs {asked} took only two values in the training rows, and are asked "
                    "about at others. The data cannot show any curvature there, so the intervals "
                    "are widened by a guess. Add rows at a third value."
                )
