"""Fits a kernel's parameters to some blocks of rows. Every kernel is learned here."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .. import _core
from .._base.covariance import Covariance
from .._base.jobs import Progress
from .._base.rows import as_rows
from .._base.settings import Free, GpLearner, Search
from .._base.types import Floats, Indices
from .blocks import WHOLE, Blocks, across_scales
from .constraints import Anisotropy, Constraints
from .sites import Sites

#: From rough to smooth.
SHAPES = ("matern12", "matern32", "matern52", "matern72", "gaussian")
#: Up to this many sites, one exact GP is quick to fit.
FEW_SITES = 1000
#: Blocks differ in amplitude; this is the rows' worth of belief that they do not.
SCALE_DOF = 6.0
#: A search ends when a step promises less than this much deviance for each row.
_TOLERANCE = 3e-4


@dataclass(frozen=True)
class Fit:
    kernel: Covariance
    #: The deviance, plus a charge for each parameter: the Bayesian information criterion.
    cost: float


def best(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.cost)


@dataclass(frozen=True)
class Priors:
    """Normal priors and bounds on logarithms. The defaults are wide, and suit coded units."""

    #: The usual log variance.
    variance: float = 0.0
    nugget_std: float = 10.0
    #: For a log reciprocal lengthscale: the least and the most, the mean and the std.
    scale: tuple[float, float, float, float] = (-9, 18, 0, 4)


@dataclass(frozen=True, eq=False)
class Likelihood:
    data: _core.Dataset
    blocks: Blocks
    fixed: Constraints
    progress: Progress
    scale_dof: float = math.inf
    #: What the deviance is divided by, where heavy tails overstate the evidence.
    dispersion: float = 1.0
    priors: Priors = field(default_factory=Priors)
    #: What the search's tolerance is multiplied by.
    haste: float = 1.0

    @classmethod
    def of(cls, sites: Sites, effort: float = 1.0) -> Likelihood:
        # Features have a size of their own, which a free scale would pull the kernel away from.
        # Many experts mend that by calibration; one cannot.
        has_features = sites.data.features() is not None
        is_pinned = len(sites) <= (FEW_SITES if has_features else WHOLE)
        # Pools' scatter measures the noise, which a free scale would leave too large or small.
        is_pinned |= sites.fixed.absolute_noise or sites.fixed.is_pooled
        blocks = across_scales(sites, effort).varying(sites.data.y())
        dof = math.inf if is_pinned else SCALE_DOF
        return cls(sites.data, blocks, sites.fixed, sites.progress, dof)

    @cached_property
    def charge(self) -> float:
        """For one parameter."""
        return math.log(max(self.blocks.evidence, 8))

    def fit(
        self,
        start: Covariance,
        anisotropy: Anisotropy | Sequence[Anisotropy] = "axes",
        haste: float = 1.0,
        rival: float = math.inf,
    ) -> Fit:
        """`anisotropy` may differ for each factor. `haste` multiplies the search's tolerance.

        A search that cannot beat the `rival`'s cost is left unfinished.
        """
        each = [anisotropy] * len(start.factors) if isinstance(anisotropy, str) else anisotropy
        fixed, level, blocks = self.fixed, self.priors.variance, self.blocks
        weights = [start.weight_at(term.start) for term in start.terms]
        free = [Free(i, level - 60, level + 15, level, 5) for i in weights if not fixed.holds(i)]
        if fixed.nugget is None:
            std = self.priors.nugget_std
            free.append(Free(start.nugget_at, level - 70, level + 5, level - 5, std))
        for factor, own in zip(start.numbers, each, strict=True):
            runs = fixed.lengths(start, factor, own)
            free += [Free(run.start, *self.priors.scale, span=len(run)) for run in runs]
            free += [Free(i, -5, 5, 0, 1) for i in fixed.shear(start, factor) if own == "oblique"]
        tolerance = haste * self.haste * _TOLERANCE * blocks.evidence
        has_level = not fixed.is_centred or len(blocks.rows) == 1
        search = Search(tuple(free), 30, tolerance, self.scale_dof, has_level)
        # A shear that is held was learned earlier, and is paid for all the same.
        held = np.count_nonzero(start.metric(0)[start.dim :]) * (each[0] != "oblique")
        charge = self.charge * (len(free) + int(held))
        found, deviance = _core.learn(
            self.progress.job, search, start, self.data, blocks, (rival - charge) * self.dispersion
        )
        return Fit(start.with_parameters(found), deviance / self.dispersion + charge)

    def climb(self, first: Fit, anisotropy: Anisotropy, needs_losers: bool) -> list[Fit]:
        """The `first` fit, then ever smoother ones while that helps, or else ever rougher."""
        fits, place = [first], SHAPES.index(first.kernel.shapes[0])
        for shapes in (SHAPES[place + 1 :], SHAPES[:place][::-1]):
            last = first
            for shape in shapes:
                start = _reshaped(last.kernel, shape, self.priors)
                fits.append(
                    self.fit(start, anisotropy, rival=math.inf if needs_losers else last.cost)
                )
                if fits[-1].cost >= last.cost:
                    break
                last = fits[-1]
            if last is not first:
                break
        return fits

    def exactly(self) -> Likelihood:
        """With all the rows as one block."""
        whole = Blocks.whole(as_rows([np.arange(len(self.data))]))
        return replace(self, blocks=whole, scale_dof=math.inf)

    def with_labels(self, labels: Indices) -> Likelihood:
        """With each row's label as one more input, for a category's term to read."""
        x, own = np.column_stack([self.data.x(), labels]), self.data
        return replace(self, data=_core.Dataset(x, own.y(), own.noise(), own.features()))

    def left_out(self, kernel: Covariance) -> tuple[Floats, Floats]:
        """The leave-one-out error and variance of each row of each block that is not thinned."""
        blocks = self.blocks[~self.blocks.are_thinned].rows
        (sizes, rows), job = blocks.arrays(), self.progress.job
        centers = self.data.take(rows[np.cumsum(sizes) - 1]).x()
        found = _core.trial(job, GpLearner(kernel), self.data, centers, blocks, blocks)
        return self.data.take(rows).y() - found[:, 0], found[:, 1] + found[:, 2]

    def with_heavy_tails(self, kernel: Covariance) -> Likelihood:
        """Discounted by (κ − 1) / 2, for the kurtosis κ of the leave-one-out errors."""
        errors, variances = self.left_out(kernel)
        squares = errors**2 / variances + 1e-100
        excess = (np.mean(squares**2) / np.mean(squares) ** 2 - 1) / 2
        return replace(self, dispersion=float(np.clip(excess, 1, 6)))


def _reshaped(kernel: Covariance, shape: str, priors: Priors) -> Covariance:
    """A Matérn 1/2 kernel's lengthscale can be any multiple of a smooth one's, so that is cut."""
    for f in (f for f in kernel.numbers if kernel.shapes[f] in SHAPES):
        if kernel.shapes[f] == "matern12":
            scales = [kernel.scales_at(f)[axis] for axis in kernel.axes(f)]
            beyond = math.log(2 * kernel.lengthscales(f).min()) + priors.scale[2]
            change, excess = max(beyond, math.log(3)), math.log(kernel.weight(f)) - priors.variance
            lighter = max(min(change - math.log(3), excess), 0)
            kernel = kernel.shifted(scales, change).shifted([kernel.weight_at(f)], -lighter)
        kernel = kernel.with_shape(shape, f)
    return kernel
