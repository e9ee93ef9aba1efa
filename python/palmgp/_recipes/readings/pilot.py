"""A quick model of censored rows, whose kernel is learned between rounds of propagation."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ... import _core
from ..._base.covariance import Covariance
from ..._base.jobs import Progress
from ..._base.rows import all_rows, as_queries, as_rows
from ..._base.settings import Blend, Design, GpLearner, Recipe, Structure
from ..._base.types import Floats, Indices
from ..._data import outliers
from ..._data.observations import Observations
from ..._data.sites import noise_table
from ..._data.units import Units
from ..._fitted.model import Model
from ..._learning.blocks import WHOLE
from ..._learning.candidates import first_look, propose
from ..._learning.likelihood import Likelihood
from ..._learning.sites import Sites
from ..coding import constraints
from ..covariates import whitening
from ..cover import Cover, Plan
from ..options import Options
from ..pilot import some_rows
from .propagation import Readings, Working

#: The rounds of propagation after each time that the kernel is learned: from scratch, and from a
#: sample.
_ROUNDS = (2, 1)
#: The rows of an expert, on a map and beyond.
_SIZES = (48, 96)
#: The level and the slopes come from this many rows. A column's effect over its range has this
#: prior standard deviation, in those of y.
_SHARED, _WIDE = 3000, 30


class CensoredPilot:
    """Small experts with one kernel and one level. Each row is a site of its own."""

    model: Model
    readings: Readings
    working: Working

    def __init__(
        self,
        rows: Observations,
        drift: Floats,
        options: Options,
        progress: Progress,
        sample: CensoredPilot | None = None,
    ) -> None:
        """A pilot of a `sample` of the rows spares it the first steps."""
        quick, measured = progress.part(0, 0), np.flatnonzero(~rows.is_censored)
        found = outliers.find(rows.X[measured], rows.y[measured], options.lonlat, quick)
        kept = np.delete(np.arange(len(rows)), measured[found.rows])
        self._rows, self._drift = rows, drift = rows[kept], drift[kept]
        self._job, self._seed, own = quick.job, options.seed, rows.is_censored
        self.units: Units = sample.units if sample else _units(rows, options)
        self._rounds = _ROUNDS[sample is not None]
        self._slopes: Floats = sample._slopes if sample else np.zeros(drift.shape[1])
        fixed = replace(constraints(self.units, rows, options), absolute_noise=True)
        sites = Sites.of(self._coded(rows, drift), fixed, options.seed, quick)
        sides = rows.every_side()[own]

        if sample is None:
            # To begin with, nothing is known of a row but its limit and the spread of y.
            self.working = Working.of(-sites.data.y()[own], np.ones(len(sides)), sides)
            first = first_look(sites.with_values(self._with_variances()))
            self._start(sites := first.sites, first.likeliest)
            self._settle(first.likeliest)
            progress.report(0.3)
            kernel = propose(sites.with_values(self._with_variances()), elaborate=False).likeliest
        else:
            heights, latent, noise = sample.predict(rows[own], drift[own])
            self.working = Working.of(heights, np.sqrt(latent + noise), sides)
            self._start(sites := sites.near_by(sample.kernel), kernel := sample.kernel)
        self._settle(kernel)
        progress.report(0.6)
        likelihood = Likelihood.of(sites.with_values(self._with_variances()))
        is_sheared = sites.is_map and not fixed.categories
        self._settle(likelihood.fit(kernel, "oblique" if is_sheared else "axes", 3).kernel)

    def predict(self, rows: Observations, drift: Floats) -> tuple[Floats, Floats, Floats]:
        """Coded: how far the surface is above each row's y, its variance, and the noise."""
        data, model = self._coded(rows, drift), self.model
        mean, latent = model.ensemble.predict(self._job, *as_queries(data), model.blend, False)
        return mean - data.y(), latent, noise_table(data)[:, :2] @ [self.kernel.nugget, 1]

    def _coded(self, rows: Observations, drift: Floats) -> _core.Dataset:
        return self.units.dataset(replace(rows, y=rows.y - drift @ self._slopes))

    def _with_variances(self) -> _core.Dataset:
        """With the readings' variances as known ones, the likelihood's gradient is the true one."""
        data, own = self._coded(self._rows, self._drift), self._rows.is_censored
        y, noise = data.y(), noise_table(data)
        y[own] += self.working.steps
        noise[own, 1] += np.minimum(self.working.extras, 1e6)
        return _core.Dataset(data.x(), y, noise, data.features())

    def _start(self, sites: Sites, kernel: Covariance) -> None:
        """Places the experts."""
        every, size = all_rows(sites.data), _SIZES[not sites.is_map]
        if len(sites) <= WHOLE:
            self._structure = Structure("all", "estimated", sites.metric)
            self._cover = sites.x[:1], as_rows([every])
            return
        plan = Plan(GpLearner(kernel), Design(size, size // 6, claims=2))
        cover = Cover(sites.layout, sites.data, plan, sites.fixed.globe)
        self._cover = cover.place(every, math.ceil(3 * len(sites) / size), None, sites.progress)
        factor = sites.layout.window_factor(self._job, self._cover[0], sites.sample, 2)
        self._structure = Structure("window", "sharing", sites.metric, factor, 8)

    def _settle(self, kernel: Covariance) -> None:
        """An expert of censored rows alone could tell no level or slope, so all share those."""
        rows, drift = self._rows, self._drift
        some = some_rows(len(rows), _SHARED, self._seed)
        for _ in range(1 + bool(drift.size)):
            level = self.units.y_offset + float(np.mean(drift[some] @ self._slopes))
            if hasattr(self, "model"):
                heights = self.predict(rows[some], drift[some])[0]
                level = float(np.mean(rows.y[some] + self.units.y_scale * heights))
            if drift.size:
                self._slopes = self._slopes + self._change_of_slopes(kernel, some)
            level -= float(np.mean(drift[some] @ self._slopes))
            self.units = replace(self.units, y_offset=level)
            self._propagate(kernel)

    def _change_of_slopes(self, kernel: Covariance, some: Indices) -> Floats:
        """By generalised least squares, with a wide prior."""
        data, spreads = self._with_variances().take(some), np.ptp(self._drift, axis=0) + 1e-300
        columns = (self._drift[some] - self._drift[some].mean(axis=0)) / spreads
        with_drift = _core.Dataset(data.x(), data.y(), data.noise(), columns).rounded(self._job)
        white = whitening.across_scales(with_drift, kernel, self._seed, self._job)
        H, y = white[:, :-1], white[:, -1]
        change = np.linalg.lstsq(H.T @ H + np.eye(len(spreads)) / _WIDE**2, H.T @ y, rcond=None)[0]
        found: Floats = self.units.y_scale * change / spreads
        return found

    def _propagate(self, kernel: Covariance) -> None:
        rows, job, count = self._rows, self._job, len(self._cover[0])
        own, data = (
            np.flatnonzero(rows.is_censored).astype(np.uint32),
            self._coded(rows, self._drift),
        )
        learner, nothing = GpLearner(kernel, count == 1), (own[:0], own[:0], np.empty(0))
        ensemble = _core.Ensemble(data, self._structure).add(
            job, learner, *self._cover, (np.ones((count, 2)), nothing)
        )
        records = Recipe("auto", self._seed), self._structure, learner, Design(_SIZES[0]), Blend(4)
        self.kernel, self.readings = kernel, Readings(data.take(own), own, rows.every_side()[own])
        self.model, self.working = self.readings.propagate(
            Model(self.units, *records, ensemble), self.working, self._rounds, job
        )


def _units(rows: Observations, options: Options) -> Units:
    """A limit far beyond the measured values does not set the scale."""
    values = rows.y[~rows.is_censored]
    spanned = np.clip(rows.y, values.min(), values.max()) if np.ptp(values) else rows.y
    return Units.robust(rows.X, spanned, options.lonlat, options.categories)
