"""With very few rows, one GP that stands in for the average over the kernel's parameters.

The likeliest parameters may be far from the true ones, and give intervals that are far too narrow.
So a grid of kernels, lengthscales and nuggets is weighed by restricted likelihood, with the
amplitude integrated out. The member nearest to that mixture is kept, scaled to its variance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial.distance import cdist

from .. import _core
from .._base.covariance import Covariance, Factor, correlation, metric_matrix
from .._base.types import Floats
from .._data.sphere import land
from .constraints import Constraints
from .sites import routing_metric

#: Up to this many sites, the kernel's parameters are in doubt.
VERY_FEW_SITES = 64
#: Prior probabilities.
_KERNELS = {"matern12": 0.3, "matern32": 0.3, "matern52": 0.2, "matern72": 0.05, "gaussian": 0.15}
#: The logarithm of a lengthscale, in root mean square distances between rows, and its normal prior.
_LENGTHS, _USUAL_LENGTH, _LENGTH_STD = np.linspace(-2.9, 2.6, 11), -0.4, 1.1
#: The logarithm of the nugget over the amplitude, and its prior mass. The first is no noise at all.
_RATIOS = np.array([-27.0, -21, -16, -12, -9, -7, -5.5, -4.5, -3.5, -2.5, -1.5, -0.5, 0.5, 2])
_RATIO_MASS = np.array([8.0, 2, 2, 3, 5, 9, 11, 12, 12, 11, 9, 7, 5, 4])
#: Where the noise is stated, the logarithm of the amplitude, whose prior is normal about zero.
_AMPLITUDES, _AMPLITUDE_STD = np.linspace(-7, 7, 36), 2.5
_PROBES = 64


@dataclass(frozen=True)
class _Members:
    """An entry for each. The means and latent variances have a row of probes for each."""

    deviance: Floats
    amplitude: Floats
    nugget: Floats
    means: Floats
    latents: Floats


def stand_in(
    likeliest: Covariance, data: _core.Dataset, fixed: Constraints, seed: int
) -> Covariance:
    """It keeps the shape of the `likeliest` metric."""
    x, metric = data.x(), routing_metric(likeliest)
    box = np.random.default_rng([seed, 13]).uniform(
        x.min(axis=0), x.max(axis=0), (_PROBES, data.dim)
    )
    matrix = metric_matrix(metric, data.dim).T
    among = cdist(x @ matrix, x @ matrix)
    across = cdist(x @ matrix, land(box, fixed.globe) @ matrix)
    spread = math.sqrt(np.mean(among**2))
    own = metric[0] - likeliest.metric(0)[0] - math.log(spread)

    settings, parts, noise = [], [], _Noise(data, likeliest.nugget, fixed)
    for kernel, mass in ({fixed.shape: 1} if fixed.shape else _KERNELS).items():
        for log_length in [*_LENGTHS, own] if kernel == likeliest.shapes[0] else _LENGTHS:
            length = spread * math.exp(log_length)
            prior = ((log_length - _USUAL_LENGTH) / _LENGTH_STD) ** 2 - 2 * math.log(mass)
            within, beyond = (correlation(kernel, d / length, data.dim) for d in (among, across))
            parts.append(noise.members(within, beyond, prior))
            settings += [(kernel, length)] * len(parts[-1].deviance)
    members = _Members(
        *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(_Members))
    )

    best, scale = _nearest_to_mixture(members, can_scale=not noise.is_stated)
    kernel, length = settings[best]
    amplitude = scale * members.amplitude[best]
    nugget = likeliest.nugget if fixed.absolute_noise else scale * members.nugget[best]
    chosen = Covariance(
        (Factor(kernel),), data.dim, (math.log(amplitude), *metric, math.log(nugget))
    )
    return chosen.shifted(chosen.scales_at(0), -math.log(length))


class _Noise:
    """With K = amplitude × (R + ratio × D), one eigendecomposition serves every ratio."""

    def __init__(self, data: _core.Dataset, nugget: float, fixed: Constraints) -> None:
        table = data.noise()
        share, known, spare, scatter = (
            np.tile([1.0, 0, 0, 0], (len(data), 1)).T if table is None else table.T
        )
        stated = share * nugget + known
        self.is_stated = fixed.absolute_noise and stated.max() > 1e-12
        self._y, self._spare, self._scatter = data.y(), spare.sum(), scatter.sum()
        features = data.features()
        self._features = np.empty((len(data), 0)) if features is None else features
        self._roots = np.sqrt(np.maximum(stated, 1e-10) if self.is_stated else share)
        if self.is_stated:
            self._ratios, self._prior = np.exp(-_AMPLITUDES), (_AMPLITUDES / _AMPLITUDE_STD) ** 2
        else:
            tried = slice(1 if fixed.absolute_noise else None)
            self._ratios, self._prior = np.exp(_RATIOS[tried]), -2 * np.log(_RATIO_MASS[tried])

    def members(self, among: Floats, across: Floats, prior: float) -> _Members:
        ratios, roots = self._ratios, self._roots
        values, vectors = np.linalg.eigh(among / np.outer(roots, roots))
        turn = vectors.T / roots
        ones, y, cross = turn.sum(axis=1), turn @ self._y, turn @ across
        inverse = 1 / (np.maximum(values, 0) + ratios[:, None])
        precision = inverse @ ones**2
        level = inverse @ (ones * y) / precision
        residuals = y - level[:, None] * ones
        misfit = np.sum(inverse * residuals**2, axis=1) + self._scatter / ratios
        deviance = np.log(precision) - np.log(inverse).sum(axis=1) + self._spare * np.log(ratios)
        dof = len(y) - 1 + self._spare
        if count := min(self._features.shape[1], (len(y) - 1) * 2 // 3):
            # The effects were fitted to these rows. Restricted likelihood discounts them too.
            H = turn @ self._features[:, :count]
            H = H - ones[:, None] * ((inverse * ones) @ H / precision[:, None])[:, None]
            basis, triangle = np.linalg.qr(np.sqrt(inverse)[:, :, None] * H)
            along = np.einsum("rij,ri->rj", basis, np.sqrt(inverse) * residuals)
            misfit = np.maximum(misfit - np.sum(along**2, axis=1), 0)
            deviance += np.log(np.einsum("rjj->rj", triangle) ** 2 + 1e-300).sum(axis=1)
            dof -= count
        if self.is_stated:
            amplitude = 1 / ratios
            deviance += dof * np.log(amplitude) + misfit / amplitude
        else:
            # One row's worth of belief that the total variance is that of y.
            misfit += 1 / (1 + ratios)
            amplitude = misfit / max(dof - 1, 1)
            deviance += (dof + 1) * np.log(misfit) + np.log1p(ratios)
        latents = 1 - inverse @ cross**2 + (1 - (inverse * ones) @ cross) ** 2 / precision[:, None]
        means = level[:, None] + (inverse * residuals) @ cross
        latents = amplitude[:, None] * np.maximum(latents, 1e-13)
        return _Members(
            deviance + self._prior + prior, amplitude, amplitude * ratios, means, latents
        )


def _nearest_to_mixture(members: _Members, can_scale: bool) -> tuple[int, float]:
    """By Kullback–Leibler divergence at the probes. Also what its variances are multiplied by."""
    weights = np.exp((members.deviance.min() - members.deviance) / 2)
    weights /= weights.sum()
    variances = members.latents + members.nugget[:, None]
    squares = (members.means - weights @ members.means) ** 2
    total = weights @ (variances + squares)
    needed = np.mean((total + squares) / variances, axis=1)
    scales = needed if can_scale else np.ones_like(needed)
    divergence = needed / scales + np.log(scales) + np.log(variances).mean(axis=1)
    # The probes lie between the rows, and barely tell noise from roughness.
    little = 0.05 * np.median(total)
    divergence += (
        0.1 * np.log((scales * members.nugget + little) / (weights @ members.nugget + little)) ** 2
    )
    best = int(np.argmin(np.where(weights > 1e-3 * weights.max(), divergence, np.inf)))
    return best, float(scales[best])
