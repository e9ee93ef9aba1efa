"""The error of a prediction at some queries, on the warped scale, as a sum of independent parts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.types import Floats
from .model import Model
from .output import Output


@dataclass(frozen=True)
class Field:
    """A model's standardised error, times a `loading` for each query."""

    model: Model
    #: Coded, and followed by their features.
    points: Floats
    loading: Floats
    #: Fields with the same key are one, and are drawn alike for every output.
    key: tuple[int, int] | None = None

    def correlation(self, job: _core.Job) -> Floats:
        model = self.model
        return model.ensemble.joint(job, self.points, model.blend, model.structure.metric)

    def draws(self, count: int, seed: int, job: _core.Job) -> Floats:
        model, metric = self.model, self.model.structure.metric
        draws = model.ensemble.sample(job, self.points, model.blend, metric, (count, seed)).T
        draws *= self.loading[:, None]
        return draws

    def variances_of_sums(self, sets: _core.Rows, weights: Floats, job: _core.Job) -> Floats:
        model, sums = self.model, (sets, weights * self.loading)
        metric = model.structure.metric
        return model.ensemble.variances_of_sums(job, self.points, model.blend, metric, sums)


@dataclass(frozen=True)
class Errors:
    mean: Floats
    #: Of the experts, of any stations' levels and trend, of each unknown covariate, and of lenders.
    fields: list[Field]
    #: For the covariates' effects: each column is multiplied by one standard normal.
    loadings: Floats
    #: The standard deviation of the surface, and that with any noise.
    latent: Floats
    total: Floats

    @classmethod
    def of(cls, output: Output, X: Floats, include_noise: bool, job: _core.Job) -> Errors:
        model, near, parts = output.model, output.places(X), output.parts(X, job, loadings=True)
        features = parts.features if parts else None
        mean, latent = model.predict(near, False, job, features)
        total = model.predict(near, True, job, features)[1] if include_noise else latent
        latent = np.minimum(latent, total)
        fields = list(_fields(model, near, features, latent, job))
        if parts is None or parts.loadings is None:
            return cls(mean, _keyed(fields, output), np.empty((len(X), 0)), latent, total)
        lent, loadings = list[Field](), [parts.loadings]
        for column, loading in parts.unknown.items():
            if column >= output.inputs:
                other = cls.of(output.lenders[column - output.inputs], X, False, job)
                times = loading / (other.latent + 1e-300)
                lent += [replace(own, loading=times * own.loading) for own in other.fields]
                loadings.append(times[:, None] * other.loadings)
                continue
            source = output.sources[column].model
            # What the covariate's own model takes for noise is new at every point.
            smooth, whole = (source.predict(near, noisy, job)[1] for noisy in (False, True))
            fields += _fields(source, near, None, smooth, job, loading / whole)
        more = np.sqrt(parts.variance + parts.carried)
        latent, total = np.hypot(latent, more), np.hypot(total, more)
        return cls(
            mean + parts.mean, _keyed(fields, output) + lent, np.hstack(loadings), latent, total
        )

    def scaled(self, factor: float) -> Errors:
        fields = [replace(own, loading=factor * own.loading) for own in self.fields]
        rest = (factor * own for own in (self.loadings, self.latent, self.total))
        return Errors(factor * self.mean, fields, *rest)

    @property
    def white(self) -> Floats:
        """The share of the surface's variance that no two queries have in common."""
        latent = self.latent + 1e-300
        shared = np.sum((self.loadings / latent[:, None]) ** 2, axis=1)
        white: Floats = 1 - shared - sum((field.loading / latent) ** 2 for field in self.fields)
        return np.where(white > 1e-12, white, 0)

    def covariance(self, job: _core.Job) -> Floats:
        matrices = (_scaled(field.correlation(job), field.loading) for field in self.fields)
        matrix = next(matrices)
        for other in matrices:
            matrix += other
        if self.loadings.size:
            matrix += _core.product(job, self.loadings, self.loadings.T)
        np.fill_diagonal(matrix, self.total**2)
        return matrix

    def draws(self, count: int, seed: int, rng: np.random.Generator, job: _core.Job) -> Floats:
        """Of the surface. The `seed` is for the fields that outputs share."""
        streams = (np.random.default_rng([seed, *f.key]) if f.key else rng for f in self.fields)
        each = (
            field.draws(count, int(stream.integers(2**63)), job)
            for field, stream in zip(self.fields, streams, strict=True)
        )
        draws = next(each)
        for other in each:
            draws += other
        draws += self.mean[:, None]
        if self.loadings.size:
            draws += self.loadings @ rng.standard_normal((self.loadings.shape[1], count))
        if (lone := (white := self.white) > 0).any():
            std = self.latent[lone] * np.sqrt(white[lone])
            draws[lone] += std[:, None] * rng.standard_normal((lone.sum(), count))
        return draws

    def variances_of_sums(self, sizes: NDArray[np.intp], weights: Floats, job: _core.Job) -> Floats:
        """Of the surface times the `weights`, over each of some runs of the queries."""
        starts, rows = np.cumsum(sizes) - sizes, np.arange(len(weights), dtype=np.uint32)
        sets = _core.Rows(sizes.astype(np.uint32), rows)
        variances: Floats = np.add.reduceat((weights * self.latent) ** 2 * self.white, starts)
        variances += np.sum(np.add.reduceat(weights[:, None] * self.loadings, starts) ** 2, axis=1)
        return variances + sum(own.variances_of_sums(sets, weights, job) for own in self.fields)


def _keyed(fields: list[Field], output: Output) -> list[Field]:
    """A column of a joint y that borrows nothing is the very one that lends."""
    if output.column is None or output.lenders:
        return fields
    return [replace(own, key=(1 + output.column.number, j)) for j, own in enumerate(fields)]


def _fields(
    model: Model,
    X: Floats,
    features: Floats | None,
    latent: Floats,
    job: _core.Job,
    times: Floats | float = 1.0,
) -> Iterator[Field]:
    """Those that make up a model's `latent` standard deviation."""
    beneath = list(model.doubts_beneath(X, job))
    shares = sum((std / (latent + 1e-300)) ** 2 for _, std in beneath)
    own = latent * np.sqrt(np.maximum(1 - shares, 0))
    yield Field(model, model.units.featured(model.units.encode(X), features), times * own)
    for part, std in beneath:
        yield Field(part, part.units.encode(X), times * std)


def _scaled(matrix: Floats, stds: Floats) -> Floats:
    # Row by row with one factor for each pair, so that the result is exactly symmetric.
    for row, std in zip(matrix, stds, strict=True):
        row *= std * stds
    return matrix
