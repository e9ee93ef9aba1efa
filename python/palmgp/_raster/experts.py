"""The settings of an image's experts, and how their variance becomes an honest one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.covariance import Covariance
from .._base.settings import GpLearner, Rescale
from .._base.types import Floats


@dataclass(frozen=True)
class Experts:
    covariance: Covariance
    #: Whether each expert has its own slopes on the trend's features.
    has_slopes: bool = False

    @property
    def averages(self) -> bool:
        """Whether distant cells are averaged, or thinned. Averages blur, but they cancel noise."""
        return bool(self.covariance.nugget > self.covariance.semivariance(np.eye(2)).mean())

    def filler(self, size: int) -> _core.Filler:
        return _core.Filler(GpLearner(self.covariance, rescale=Rescale(2.0, 0.6, True)), size)


@dataclass(frozen=True)
class Calibration:
    """Turns an expert's variance into an honest standard deviation."""

    factor: float = 1.0
    #: The power of the local amplitude.
    locality: float = 0.75
    #: A further power of the variance, which counts within a range of its logarithm.
    tilt: float = 0.0
    span: tuple[float, float] = (0.0, 0.0)
    #: The share of the variance that goes with the trend's texture, and the usual size of that.
    grain: float = 0.0
    usual: float = 1.0
    #: A further factor on the variance that the drafts bring.
    borrowed: float = 1.0

    def std(self, found: Floats, carried: Floats, textures: Floats) -> Floats:
        """`found` holds the core's mean, variance and amplitude."""
        amplitude = found[:, 2] ** self.locality * (1 + self.grain * (textures / self.usual - 1))
        variance = found[:, 1] * amplitude + self.borrowed * carried
        tilted = np.clip(np.log(found[:, 1]), *self.span) - sum(self.span) / 2
        std: Floats = self.factor * np.sqrt(variance * np.exp(self.tilt * tilted))
        return std
