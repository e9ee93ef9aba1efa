"""The training data with one row per distinct site, and what the user has fixed about it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from . import _core
from ._covariance import NO_NOISE, Covariance
from ._experts import LocalGP
from ._jobs import Progress
from ._settings import Free
from ._sphere import AXES, Globe
from ._types import Floats
from ._units import Units


@dataclass(frozen=True)
class Constraints:
    """In coded units."""

    kernel: str | None = None
    lengthscales: Floats | None = None
    nugget: float | None = None
    #: Whether any noise is stated in absolute terms, so that a covariance cannot be rescaled.
    absolute_noise: bool = False
    globe: Globe | None = None

    @classmethod
    def of(cls, gp: LocalGP | None, units: Units, has_noise_var: bool) -> Constraints:
        if gp is None:
            return cls(absolute_noise=has_noise_var, globe=units.globe)
        nugget = None
        if not isinstance(gp.noise, str):
            nugget = min(max(gp.noise / units.y_scale / units.y_scale, NO_NOISE), 1 / NO_NOISE)
        kernel = None if gp.kernel == "auto" else gp.kernel
        absolute = has_noise_var or nugget is not None
        return cls(kernel, gp._coded_lengthscales(units), nugget, absolute, units.globe)

    def tie(self, free: Iterable[Free], covariance: Covariance) -> tuple[Free, ...]:
        """On the sphere, with one lengthscale for its three axes, and no shear on any of them."""
        if self.globe is None:
            return tuple(free)
        firsts = {covariance.scales_at(term)[0] for term in covariance.terms}
        held = {first + axis for first in firsts for axis in range(1, AXES)}
        across = np.tril_indices(covariance.dim, -1)[1] < AXES
        for term in covariance.terms:
            held.update(np.array(covariance.shear_at(term))[across].tolist())
        return tuple(
            replace(one, span=AXES if one.index in firsts else 1)
            for one in free
            if one.index not in held
        )


def merge(data: _core.Dataset, absolute_noise: bool, progress: Progress) -> _core.Dataset:
    data = data.merged(progress.part(0, 0).job)
    if not absolute_noise or (noise := data.noise()) is None:
        return data
    # Scatter among replicates tells of the nugget alone, and would swamp the deviance if it is 0.
    noise[:, 2:] = 0
    return _core.Dataset(data.x(), data.y(), noise)
