"""Plain records that tell the core what to do. Everything in them is in coded units.

Most mirror a Rust type of the same name, which documents their fields. `_storage.schema` says how
each is stored.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from .covariance import Covariance


@dataclass(frozen=True)
class Free:
    """A parameter to search over. Its prior is normal, unless `gamma` gives (power, rate)."""

    index: int
    low: float
    high: float
    mean: float = 0.0
    std: float = math.inf
    gamma: tuple[float, float] | None = None
    span: int = 1


@dataclass(frozen=True)
class Search:
    free: tuple[Free, ...]
    steps: int
    tolerance: float
    scale_dof: float = math.inf
    constant_mean: bool = True


@dataclass(frozen=True)
class Rescale:
    dof: float
    share: float
    noise: bool


@dataclass(frozen=True)
class GpLearner:
    covariance: Covariance
    constant_mean: bool = True
    refine: Search | None = None
    rescale: Rescale | None = None


@dataclass(frozen=True)
class PolynomialLearner:
    degree: int
    nugget: float


@dataclass(frozen=True)
class Alc:
    covariance: Covariance
    start: int
    nearest: int
    far: int = 0


@dataclass(frozen=True)
class Design:
    """The nearest rows and `far` distant ones, unless `alc` is given."""

    size: int
    far: int = 0
    alc: Alc | None = None
    spread: bool = False
    #: How many of its nearest centres hold a row in their territory.
    claims: int = 0
    #: Whether to choose the rows a second time, with each expert's own fitted covariance.
    again: bool = False


@dataclass(frozen=True)
class Structure:
    """An ensemble's routing and dependence. The last two fields serve a window alone."""

    routing: Literal["all", "window", "nearest"]
    dependence: Literal["independent", "estimated", "sharing"]
    metric: tuple[float, ...] = ()
    factor: float = 1.0
    neighbors: int = 0


@dataclass(frozen=True)
class Blend:
    power: float
    latent_gain: float = 1.0
    gap_gain: float = 1.0
    gap_variance: float = math.inf
    noise_gain: float = 1.0
    published: float | None = None
    by_doubt: bool = False


@dataclass(frozen=True)
class HeldOut:
    """How training rows were predicted when left out."""

    rmse: float
    coverage: float
    #: The mean noise variance of one observation.
    noise: float
    #: The RMSE of a constant.
    spread: float


@dataclass(frozen=True)
class InGaps:
    """How rows were predicted in withheld holes, lines, outages or levels."""

    rmse: float
    coverage: float
    #: Their mean distance from the other rows, in the routing metric.
    depth: float
    #: The lower quartile of their latent variance, before the experts' own amplitudes.
    doubt: float | None = None


@dataclass(frozen=True)
class Recipe:
    """What a model needs in order to be rebuilt, or to set its blend again after it has grown."""

    name: Literal["auto", "paper", "baseline"]
    seed: int
    #: The user's power and, in the paper recipe, noise variance.
    power: float | None = None
    noise: float | None = None
    absolute_noise: bool = False
    gap_gain: float | None = None
    #: The sites for each expert, if the experts cover all the data.
    load: float | None = None
    #: The sites from which the settings were learned.
    sites: int = 1
    has_noise_var: bool = False
    #: The std of a GP trend from which it starts to count, being more than among the data.
    trend_doubt: float | None = None
    #: What the latent variance is multiplied by, when there are too few rows to measure that.
    allowance: float = 1.0
    #: Whether the model can tell which site each of the user's rows went to.
    in_order: bool = True
    #: Whether one kernel of the sum is a field that changes with each time step.
    has_step_field: bool = False
    #: Whether neighbouring rows flatter the model, as along a track, and so may not narrow it.
    is_for_gaps: bool = False
    #: If the sites are pools, the rows from which they were cut.
    pooled: int = 0
    #: Whether the user stated the lengthscales, so that one exact GP is theirs to the letter.
    is_stated: bool = False
    #: Whether many sites lie a hair's breadth from another.
    has_twins: bool = False
