"""The sample variogram, beside the model's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from .._base.covariance import Covariance
from .._base.types import Floats, Mask
from .._estimators.regressor import PALMRegressor
from .._fitted.model import Model
from .._fitted.warp import Warp
from ._asking import Fitted, fitted_estimator, near_inputs, rows_to_draw
from ._canvas import one_axes
from ._maps import plane_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Pairs start from this many rows, and end at so many of the nearest in ever thinner subsets.
_STARTS, _PARTNERS, _SUBSETS = 3000, 16, 100
_BINS, _LEAST_PAIRS = 16, 20
#: Inputs whose widths are within this factor of one another are taken to share a unit.
_ALIKE = 10
#: Two directions are drawn if their ranges differ by this factor. Each has the pairs within so
#: many degrees of it.
_ANISOTROPIC, _TOLERANCE = 1.5, 22.5
#: The practical range is where the variogram has risen by this share of its partial sill.
_PRACTICAL = 0.95


@dataclass(frozen=True)
class _Direction:
    name: str
    pairs: Mask
    #: The practical range, if the model has one.
    reach: float | None


def variogram(model: Fitted, *, ax: Axes | None = None) -> Axes:
    """Draw half the mean squared difference between rows against their distance, and the model's.

    Both are averaged over the same pairs of rows. On a map whose range depends on direction, the
    longest and the shortest direction are drawn apart. Any trend, levels, offsets and covariates'
    effects are taken out first, after any warp.

    Only a GP has a curve. The legend then gives its nugget, its sill, and its practical range:
    the distance at which the curve has made 95% of its rise from the one to the other.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    ax : matplotlib Axes, optional

    Notes
    -----
    This is Matheron's estimator. Over the N pairs of rows that lie about h apart,
    ``γ(h) = Σ (yᵢ − yⱼ)² / 2N``.

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 20, (300, 2))
    >>> y = rng.normal(np.sin(X[:, 0] / 2) * np.cos(X[:, 1] / 2), 0.2)
    >>> ax = palmgp.plot.variogram(palmgp.PALMRegressor().fit(X, y))
    """
    estimator = fitted_estimator(model)
    fitted, warp = estimator._model, (estimator._output.warp or Warp()).name
    data, unit = fitted.ensemble.data(), fitted.units.y_scale**2
    if len(data) < 3:
        raise ValueError(f"A variogram needs at least 3 distinct rows, and there are {len(data)}.")
    x, y, table = data.x(), data.y(), data.noise()
    share, known = (np.ones(len(y)), np.zeros(len(y))) if table is None else table[:, :2].T
    stretch, label = _distance(fitted)
    # Doubtful and censored rows have more than the noise of their place.
    trusted = np.flatnonzero(share <= (1 + 1e-9) * (fitted.noise.shares(x) if fitted.noise else 1))
    first, second = trusted[_pairs(x[trusted] * stretch)]
    steps = x[first] - x[second]
    distances = np.linalg.norm(steps * stretch, axis=1)
    curves = [(y[first] - y[second]) ** 2 / 2 * unit]
    if covariance := fitted.typical_covariance():
        amplitude, of_nugget = fitted.ensemble.save_experts(fitted.learner)[:, :2].mean(axis=0)
        noise = (share * covariance.nugget * of_nugget + known) * unit
        rise = amplitude * covariance.semivariance(steps) * unit
        curves.append(rise + (noise[first] + noise[second]) / 2)
    directions = _directions(estimator, covariance, x[[first, second]], stretch)

    # Pairs beyond half the data's width are too few to trust, and those beyond the range are level.
    ranges = [own.reach for own in directions if own.reach]
    end = min(distances.max() / 2, 2 * max(ranges, default=np.inf))
    end = max(end, np.sort(distances)[: max(len(distances) // 20, 3 * _LEAST_PAIRS)][-1])
    ax = one_axes(ax)
    for j, own in enumerate(directions):
        kept = own.pairs & (distances <= end)
        lag, *means = _binned(distances[kept], [curve[kept] for curve in curves], end)
        ax.plot(lag, means[0], "os"[j], color=f"C{j}", markersize=5, label=f"data{own.name}")
        for mean in means[1:]:
            reach = f"range {_brief(own.reach)}" if own.reach else "no range"
            ax.plot(lag, mean, color=f"C{j}", label=f"model{own.name}: {reach}")
    top = ax.get_ylim()[1]
    if covariance:
        nugget = float(noise[trusted].mean())
        sill = nugget + amplitude * covariance.amplitude * unit
        top = max(top, 1.08 * sill) if sill <= 1.5 * top else top
        for name, level in (("sill", sill), ("nugget", nugget)):
            words = f"{name} {_brief(level)}" + ", above the picture" * bool(level > 1.5 * top)
            ax.hlines(
                level, 0, end, "0.3", "--" if name == "sill" else ":", linewidth=1, label=words
            )
        for j, reach_of in enumerate(ranges):
            ax.vlines(reach_of, 0, sill, f"C{j}", ":", linewidth=1)
    name = "semivariance" if warp == "none" else f"semivariance of {warp} y"
    # The legend has room of its own, above the curves.
    room = 1.5 if len(directions) > 1 else 1.18
    ax.set(xlabel=label, ylabel=name, xlim=(0, 1.02 * end), ylim=(0, top * room))
    ax.legend(fontsize="small", loc="upper left", ncols=3 - len(directions))
    return ax


def _brief(number: float) -> str:
    rounded = float(f"{number:.3g}")
    return f"{rounded:,.0f}" if 1000 <= rounded < 1e9 else f"{rounded:g}"


def _binned(distances: Floats, curves: list[Floats], end: float) -> list[Floats]:
    """The mean of the distances, and of each curve, in even bins that have enough pairs."""
    count = int(np.clip(len(distances) // _LEAST_PAIRS, 1, _BINS))
    bins = np.minimum(distances / end * count, count - 1).astype(np.intp)
    sizes = np.bincount(bins, minlength=count)
    shown = sizes >= np.clip(sizes.max(), 1, _LEAST_PAIRS / 4)
    return [np.bincount(bins, own, count)[shown] / sizes[shown] for own in (distances, *curves)]


def _directions(
    estimator: PALMRegressor, covariance: Covariance | None, ends: Floats, stretch: Floats
) -> list[_Direction]:
    """`ends` are the coded rows at both ends of each pair."""
    units, every = estimator._model.units, np.ones(ends.shape[1], bool)
    if covariance is None:
        return [_Direction("", every, None)]
    steps = (ends[0] - ends[1])[:: len(every) // 100 + 1]
    steps /= np.maximum(np.linalg.norm(steps * stretch, axis=1, keepdims=True), 1e-300)
    typical = float(np.median([_practical_range(covariance, step, stretch) for step in steps]))
    alike = [_Direction("", every, typical if typical < np.inf else None)]
    plane, near = plane_of(estimator, rows_to_draw(estimator, None)), near_inputs(estimator)
    if plane is None or sorted(plane.columns) != near or units.categories or (stretch == 1).all():
        return alike

    # Directions count clockwise from north, as in GSLIB.
    east, north = map(near.index, plane.columns)
    first, second = (units.decode(np.ascontiguousarray(own)) for own in ends)
    across, up = (second - first)[:, [east, north]].T
    middle = first[np.argmin(np.linalg.norm(ends[0] - ends[0].mean(axis=0), axis=1))]
    shrink = 1.0
    if units.sphere:
        middle[north] = np.clip(middle[north], -89, 89)
        shrink = np.cos(np.radians(middle[north]))
        across = ((across + 180) % 360 - 180) * np.cos(np.radians(first[:, north]))
    azimuths, size = np.arange(0, 180, 5), 1e-4 * np.hypot(across, up).max()
    probes = np.tile(middle, (len(azimuths), 1))
    probes[:, east] += size * np.sin(np.radians(azimuths)) / shrink
    probes[:, north] += size * np.cos(np.radians(azimuths))
    steps = (units.encode(probes) - units.encode(middle[None])) / size
    ranges = np.array([_practical_range(covariance, step, stretch) for step in steps])
    if not np.isfinite(ranges).any() or ranges.max() < _ANISOTROPIC * ranges.min():
        return alike
    found, angles = [], np.degrees(np.arctan2(across, up))
    for at in ((ranges.argmin() + len(azimuths) // 2) % len(azimuths), ranges.argmin()):
        pairs = np.abs((angles - azimuths[at] + 90) % 180 - 90) <= _TOLERANCE
        reach = float(ranges[at]) if ranges[at] < np.inf else None
        found.append(_Direction(f" at {azimuths[at]}° from north", pairs, reach))
    return found if all(own.pairs.sum() >= 3 * _LEAST_PAIRS for own in found) else alike


def _practical_range(covariance: Covariance, step: Floats, stretch: Floats) -> float:
    """Along a coded `step` that is one unit of distance long."""
    lags = np.geomspace(1e-6, 1e4, 2000) * stretch.max()
    is_level = covariance.semivariance(np.outer(lags, step)) >= _PRACTICAL * covariance.amplitude
    return float(lags[is_level.argmax()]) if is_level.any() else np.inf


def _distance(model: Model) -> tuple[Floats, str]:
    """What each coded input is multiplied by to measure distance, and the axis's label."""
    units = model.units
    widths = np.abs(units.used_scales)
    if units.sphere is not None and units.inputs == 2:
        return np.degrees(widths), "distance (degrees of arc)"
    if units.sphere is None and units.dim <= 2 and widths.max() < _ALIKE * widths.min():
        return widths, "distance"
    return np.ones(units.dim), "distance (widths of the data)"


def _pairs(points: Floats) -> np.ndarray:
    """Two rows of row numbers, whose distances span every scale."""
    rng, size, found = np.random.default_rng(0), len(points), []
    starts = rng.permutation(size)[:_STARTS]
    while size >= 2:
        # Several subsets of each size, or every long pair would end at the same few rows.
        count = min(len(points) // size, len(starts), _SUBSETS)
        subsets = rng.permutation(len(points))[: count * size].reshape(count, size)
        ranks = list(range(1, min(size, _PARTNERS + 1) + 1))
        for own, subset in zip(np.array_split(starts, count), subsets, strict=True):
            near = KDTree(points[subset]).query(points[own], ranks)[1]
            found.append(np.column_stack([own.repeat(len(ranks)), subset[near.ravel()]]))
        size //= 4
    pairs = np.unique(np.sort(np.vstack(found), axis=1), axis=0)
    return np.transpose(pairs[pairs[:, 0] != pairs[:, 1]])
