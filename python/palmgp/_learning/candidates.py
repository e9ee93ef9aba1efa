"""Proposes kernels for some sites. The likelihood ranks them, and validation has the last word."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.covariance import Covariance, Factor
from .._base.settings import Design, GpLearner
from .._base.types import Indices
from .averaging import VERY_FEW_SITES
from .blocks import WHOLE
from .constraints import Anisotropy
from .likelihood import FEW_SITES, SHAPES, Fit, Likelihood, best
from .sites import Sites

#: The factors that each category adds to a kernel.
PER_CATEGORY = 3
#: Above this many inputs, a shear has too many parameters to learn.
_MOST_SHEARED = 20
#: The least nugget, as a share of the variance midway from a site to this neighbour of it.
_FLOOR, _AROUND = 0.01, 48
#: Up to this many sites, one search of their exact likelihood costs less than the rest of the fit.
_POLISHED = 700
#: The share of the usual blocks that a quick search has.
_QUICK = 0.35
#: A new track's error holds two drifts: its own, and that of the track which the mean follows.
_DRIFTS = 2


@dataclass(frozen=True)
class Steps:
    """Stations that report at common times."""

    #: The input that is time, and the usual interval.
    axis: int
    interval: float
    #: The features that are covariates, whose slopes may change with time.
    slopes: tuple[int, ...] = ()


@dataclass(frozen=True)
class Proposal:
    #: In the metric that was found.
    sites: Sites
    likelihood: Likelihood
    #: The likeliest first. Those after it are plainer.
    kernels: list[Covariance]

    @property
    def likeliest(self) -> Covariance:
        return self.kernels[0]

    def beside_drift(self, tracks: Indices) -> Covariance | None:
        """A smooth surface's kernel if each track drifts in its own way, with that drift as noise.

        The drift is a kernel times the track's category. A rough surface bears it as it is.
        """
        single = next(kernel for kernel in self.kernels if len(kernel.factors) == 1)
        if single.shapes == SHAPES[:1]:
            return None
        dim, surface = single.dim, single.with_inputs(single.dim + 1)
        drift = surface.shifted([0], -4).times(Covariance.category(dim, dim + 1))
        found = self.likelihood.with_labels(tracks).fit(surface.plus(drift), "size").kernel
        nugget = found.nugget + _DRIFTS * found.weight(1)
        return found.only(range(1)).with_inputs(dim).with_nugget(nugget)


def propose(
    sites: Sites,
    elaborate: bool = True,
    steps: Steps | None = None,
    on_tracks: bool = False,
    is_quick: bool = False,
) -> Proposal:
    """A shear and sums of kernels are tried only if `elaborate`. A quick search has few blocks."""
    fixed = sites.fixed
    if not (sites.is_map and len(sites) > VERY_FEW_SITES and fixed.is_open) or fixed.categories:
        quick = first_look(sites)
        sites, first = quick.sites, quick.likeliest
    else:
        first = _start(sites, "matern12")
    likelihood, free = (
        Likelihood.of(sites, _QUICK if is_quick else 1),
        _anisotropy(sites, elaborate),
    )
    if sites.is_low and len(sites) <= FEW_SITES and elaborate and len(first.factors) == 1:
        likelihood, fits = _from_few_rows(sites, likelihood, first)
    else:
        fits = _singles(likelihood, likelihood.fit(first, free), free, not sites.is_map)
    if elaborate and free == "axes" and not sites.is_map and sites.numeric <= _MOST_SHEARED:
        sites, likelihood, fits = _sheared(sites, likelihood, fits)
    ranked = sorted(fits, key=lambda fit: fit.cost)
    # On a large map the roughest kernel's metric is kept, since it has the fewest false optima.
    sites = sites.near_by((fits if sites.is_map and len(sites) > FEW_SITES else ranked)[0].kernel)
    kept = ranked[:2] if not sites.is_map else [*dict.fromkeys([ranked[0], fits[0]])]
    if elaborate and fixed.is_open and not fixed.categories and len(sites) > VERY_FEW_SITES:
        sums = (
            _sums(likelihood, ranked, sites, on_tracks)
            if not steps or len(sites) <= FEW_SITES
            else ()
        )
        for fit in [*sums, *(_by_steps(likelihood, ranked[0].kernel, steps) if steps else ())]:
            kept = [fit, *kept] if fit.cost < kept[0].cost else kept
    if elaborate and not (sites.is_low or steps) and WHOLE < len(sites) <= _POLISHED:
        # A few blocks can choose a kernel, but in many inputs they tune it poorly.
        kept = [likelihood.exactly().fit(kept[0].kernel, haste=3), *kept[1:]]
    return Proposal(sites, likelihood, [_floored(fit.kernel, sites) for fit in kept])


def rescaled(sites: Sites, kernel: Covariance) -> Proposal:
    """With only its variances learned again: free lengthscales could shrink to mimic noise."""
    likelihood = Likelihood.of(sites := sites.near_by(kernel), _QUICK)
    start = kernel.with_nugget(0.5)
    start = start.shifted(
        [start.weight_at(own.start) for own in start.terms], -math.log(start.amplitude)
    )
    return Proposal(sites, likelihood, [likelihood.fit(start, "held").kernel])


def first_look(sites: Sites, shape: str = "matern32") -> Proposal:
    """A quick fit, from a few blocks."""
    likelihood = Likelihood.of(sites, _QUICK)
    kernel = likelihood.fit(_start(sites, shape), haste=15).kernel
    return Proposal(sites.near_by(kernel), likelihood, [kernel])


def _start(sites: Sites, shape: str) -> Covariance:
    """A kernel of the numbers. Each category adds a level, and a departure of its own."""
    fixed, dim = sites.fixed, sites.data.dim
    nugget = 0.01 if fixed.nugget is None else fixed.nugget
    if fixed.written is not None:
        return fixed.written.start.with_nugget(nugget)
    lengths = 0.2 * math.sqrt(sites.numeric) if fixed.lengthscales is None else fixed.lengthscales
    lengths = np.where(np.arange(dim) < sites.numeric, lengths, np.inf)
    kernel = shared = Covariance.of(fixed.shape or shape, lengths, nugget)
    for axis in range(sites.numeric, dim):
        kernel = kernel.plus(shared.shifted([0], -1).times(Covariance.category(axis, dim)))
        kernel = kernel.plus(Covariance.category(axis, dim, 0.3))
    return kernel


def _anisotropy(sites: Sites, elaborate: bool) -> Anisotropy:
    return "oblique" if elaborate and sites.is_map and not sites.fixed.categories else "axes"


def _singles(
    likelihood: Likelihood, first: Fit, anisotropy: Anisotropy, needs_losers: bool = True
) -> list[Fit]:
    is_open = likelihood.fixed.shape is None and likelihood.fixed.written is None
    return likelihood.climb(first, anisotropy, needs_losers) if is_open else [first]


def _from_few_rows(
    sites: Sites, likelihood: Likelihood, first: Covariance
) -> tuple[Likelihood, list[Fit]]:
    """With few rows, each step away from a round, rough kernel must pay for itself."""
    start = _start(sites, "matern12")
    plainest = likelihood.fit(start, "size", haste=15).kernel
    likelihood = likelihood.with_heavy_tails(plainest)
    kinds: list[Anisotropy] = ["size"]
    kinds += ["axes"] * (len(likelihood.fixed.lengths(start, 0, "axes")) > 1)
    kinds += ["oblique"] * bool(likelihood.fixed.shear(start, 0))
    found = []
    for kind in kinds:
        fits = _singles(likelihood, likelihood.fit(plainest, kind), kind)
        if kind == "axes" and first.shapes != plainest.shapes:
            fits += _singles(likelihood, likelihood.fit(first), kind)
        charge = likelihood.charge
        found.append(
            [Fit(f.kernel, f.cost + charge * (f.kernel.shapes != SHAPES[:1])) for f in fits]
        )
    return likelihood, min(found, key=lambda fits: best(fits).cost)


def _sheared(
    sites: Sites, likelihood: Likelihood, fits: list[Fit]
) -> tuple[Sites, Likelihood, list[Fit]]:
    """In many inputs a shear has many parameters, so it is learned once and then held."""
    plain = best(fits)
    if sites.fixed.categories or not sites.fixed.shear(plain.kernel, 0):
        return sites, likelihood, fits
    sheared = likelihood.fit(plain.kernel, "oblique", haste=3)
    if sheared.cost >= plain.cost:
        return sites, likelihood, fits
    sites = sites.near_by(sheared.kernel)
    likelihood = Likelihood.of(sites)
    return (
        sites,
        likelihood,
        _singles(likelihood, likelihood.fit(sheared.kernel, "oblique"), "axes"),
    )


def _sums(
    likelihood: Likelihood, ranked: list[Fit], sites: Sites, on_tracks: bool
) -> Iterator[Fit]:
    """Sums of two kernels, which can be right both at short range and at long."""
    plain = ranked[0].kernel
    if sites.is_map and plain.shapes == SHAPES[:1]:
        start = plain.plus(_scaled(plain, "matern32", 0.05, 0.05))
        # On tracks, the second kernel is free to follow them, and so to be their drift.
        yield likelihood.fit(start) if on_tracks else _hedged(likelihood, plain, start)
        return
    # A rough, broad kernel behind a smoother one. Few rows tell of long distances, so its
    # lengthscales are held: left free, they grow until the surface never returns to its level.
    smooth = next(fit.kernel for fit in ranked if fit.kernel.shapes != SHAPES[:1])
    broad = _scaled(smooth, "matern12", 1, max(1 / 8 / smooth.lengthscales(0).min(), 3))
    yield likelihood.fit(smooth.plus(broad), ["size" if sites.is_map else "axes", "held"])
    # A faint, rougher kernel on top. On a map it takes any cliff, and leaves the rest smooth.
    if sites.is_map:
        yield likelihood.fit(
            plain.with_shape("gaussian").plus(_scaled(plain, "matern32", 0.05, 0.2))
        )
    else:
        # A search cannot shorten an endless lengthscale, so this one starts out seeing every input.
        even = _scaled(plain, "matern32", 0.02, 1)
        changes = np.log(even.lengthscales(0) / math.sqrt(sites.numeric))
        yield likelihood.fit(plain.plus(even.shifted(even.scales_at(0), changes)))


def _scaled(kernel: Covariance, shape: str, weight: float, length: float) -> Covariance:
    other = kernel.with_shape(shape).shifted([0], math.log(weight))
    return other.shifted(other.scales_at(0), -math.log(length))


def _hedged(likelihood: Likelihood, rough: Covariance, start: Covariance) -> Fit:
    """The average of a `rough` kernel and of its sum with a fine, smoother one.

    In the sum alone, the rim of a gap counts for little. Gaps seldom fall on typical ground, which
    no withheld row can show, and the plain kernel then loses least.
    """
    fit = likelihood.fit(start, ["held", "axes"])
    both = fit.kernel
    changes = np.log([(1 + rough.weight(0) / both.weight(0)) / 2, 0.5])
    mean = both.shifted([0, both.weight_at(1)], changes)
    return Fit(mean.with_nugget((both.nugget + rough.nugget) / 2), fit.cost)


def _by_steps(likelihood: Likelihood, single: Covariance, steps: Steps) -> Iterator[Fit]:
    """A field that is new at each time step, one that changes slowly, and slopes that change."""

    def field(shape: str, length: float) -> Covariance:
        lengths = np.minimum(single.lengthscales(0), 2)
        lengths[steps.axis] = length * steps.interval
        return Covariance.of(shape, lengths, single.nugget, single.amplitude / 2)

    fits = [likelihood.fit(field(shape, 0.5).plus(field(shape, 15))) for shape in SHAPES[1::-1]]
    yield from fits
    last, features = best(fits), likelihood.data.features()
    in_time = np.where(np.arange(single.dim) == steps.axis, steps.interval, np.inf)
    for feature in steps.slopes:
        assert features is not None
        weight = 0.1 * single.amplitude / (np.mean(features[:, feature] ** 2) + 1e-12)
        slope = Covariance.of(Factor("gaussian", feature=feature), in_time * np.inf, 0, weight)
        term = Covariance.of("matern12", in_time, 0).times(slope)
        if (fit := likelihood.fit(last.kernel.plus(term))).cost < last.cost:
            yield (last := fit)


def _floored(kernel: Covariance, sites: Sites) -> Covariance:
    """Close rows that happen to agree drive the nugget to nothing, and one pair that does not then
    seems to show a cliff. A smooth surface without twins may really have no noise."""
    is_rough = SHAPES[0] in kernel.shapes and sites.is_map
    if sites.fixed.nugget is not None or len(sites) <= VERY_FEW_SITES:
        return kernel
    if not (is_rough or sites.has_twins):
        return kernel
    around = sites.layout.nearest(sites.job, sites.sample, _AROUND)[0]
    points = (sites.sample + sites.x[around[:, -1]]) / 2
    points[:, sites.numeric :] = sites.sample[:, sites.numeric :]
    learner, design = GpLearner(kernel), Design(_AROUND)
    found = _core.predict_locally(sites.job, learner, sites.layout, design, points)
    # Rows that have several times the nugget each need that much less of it.
    noise = sites.data.take(around[:, 0].copy()).noise()
    usual = 1.0 if noise is None else max(float(np.median(noise[:, 0])), 1.0)
    return kernel.with_nugget(max(kernel.nugget, _FLOOR * float(np.median(found[:, 1])) / usual))
