"""Learns how the noise varies, from the errors of rows that are left out.

As in hetGP (Binois, Gramacy and Ludkovski, 2018), a second, small model smooths the logarithm of
the variance. A row with replicates is predicted by them, so its error is their scatter.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ... import _core
from ..._base.types import Floats
from ..._data.observations import Observations
from ..._data.sites import noise_table
from ..._fitted.model import Model
from ..._fitted.noise import LOG_RANGE, NoiseField, bumps
from ..._fitted.recall import coded_rows
from ..._validation.scores import Outcome
from ..._validation.selection import Saving
from ..._validation.within_sites import without_each
from ..covariates.evidence import Regression
from ..covariates.library import Group
from ..learners import native_gp
from ..options import Options
from ..pilot import some_rows

_LEAST_ROWS, _ROWS = 40, 4000
#: Noise under this share of the squared error cannot be told from the surface's own roughness.
_LEAST_NOISE = 0.2
#: The fall in log loss that pays for a second fit.
_MARGIN = 0.02
#: The bumps of each group, along one input and over all of up to three.
_ALONG, _ACROSS, _MOST_ACROSS = (5, 12), (12, 40), 3
#: So many inputs may have bumps of their own: those along which the errors differ most.
_MOST_INPUTS = 8
#: Rounds of Fisher scoring, and the most that a row counts for, in mean absolute errors.
_ROUNDS, _CAP = 6, 8.0


def learn(model: Model, rows: Observations, options: Options, job: _core.Job) -> NoiseField | None:
    """For the `model` of the `rows`, if that promises to beat the experts' own noise."""
    gp, score = native_gp(options), model.held_out
    if gp is None or gp.noise not in ("auto", "varying") or model.recipe.name != "auto":
        return None
    # Between tracks, the nugget stands for their disagreement, which no row on one of them shows.
    if model.recipe.absolute_noise or model.recipe.is_for_gaps or len(rows) < _LEAST_ROWS:
        return None
    if score is None or not score.noise > _LEAST_NOISE * score.rmse**2 > 0:
        return None
    left = _LeftOut.of(model, rows, job)
    if (found := _smoothed(left, model, _ROUNDS // 2, job)) is None:
        return None
    field, unseen = found
    mapped = left.shares * unseen * np.mean(left.sizes**2 / field.shares(left.x))
    saving = Saving.of((1, left.losses, replace(left, noise=mapped).losses), relative=False)
    if gp.noise == "auto" and not saving.wins(_MARGIN):
        return None

    # Loud rows have blurred the surface among quiet ones, so the errors are found again.
    sites = model.ensemble.data()
    table = noise_table(sites)
    table[:, 0] *= field.shares(sites.x())
    model = replace(model.with_values(sites.y(), table, job), noise=field)
    return (_smoothed(_LeftOut.of(model, rows, job), model, _ROUNDS, job) or found)[0]


def better(plain: Model, mapped: Model, rows: Observations, job: _core.Job) -> Model:
    """The model with the field, unless it predicts rows that are left out worse after all."""
    before, after = (_LeftOut.of(model, rows, job).losses.mean() for model in (plain, mapped))
    change = math.log(mapped.units.y_scale / plain.units.y_scale)
    return mapped if after + change < before else plain


@dataclass(frozen=True)
class _LeftOut:
    """Some rows, each predicted without itself."""

    x: Floats
    shares: Floats
    errors: Floats
    latent: Floats
    noise: Floats

    @classmethod
    def of(cls, model: Model, rows: Observations, job: _core.Job) -> _LeftOut:
        some = some_rows(len(rows), _ROWS, model.recipe.seed)
        sites = some if model.ledger is None else model.ledger.sites[some]
        some, sites = (own[sites < len(model.ensemble.data())] for own in (some, sites))
        data = coded_rows(model, rows, some, job)
        return cls(
            data.rounded(job).x(), rows[some].every_share(), *without_each(model, data, sites, job)
        )

    @property
    def sizes(self) -> Floats:
        """Each error's part that the model puts down to noise, for a row of one share."""
        part = self.noise / (self.latent + self.noise)
        sizes: Floats = np.abs(self.errors) * np.sqrt(part / self.shares)
        return sizes

    @property
    def losses(self) -> Floats:
        parts = self.errors, self.latent, self.noise, self.latent
        return Outcome(*(part[:, None] for part in parts)).log_losses


def _smoothed(
    left: _LeftOut, model: Model, rounds: int, job: _core.Job
) -> tuple[NoiseField, Floats] | None:
    """The field that the absolute errors bear out, and each row's share as it is without that row.

    Absolute errors lose little beside squares if the noise is normal, and bear heavier tails.
    """
    x, sizes, numeric = left.x, left.sizes + 1e-100, model.units.numeric
    sets = list(_candidates(x[:, :numeric], sizes, model.recipe.seed, job))
    if not sets:
        return None
    padding = [(0, 0), (0, x.shape[1] - numeric)]
    centers, rates = (np.pad(np.vstack(part), padding) for part in zip(*sets, strict=True))
    ends = np.cumsum([len(own) for own, _ in sets]).tolist()
    groups = [Group("curve", (), 0, slice(*span)) for span in zip([0, *ends], ends, strict=False)]
    H = np.column_stack([*bumps(x, centers, rates)])
    H -= H.mean(axis=0)
    logs = np.zeros(len(x))
    for _ in range(rounds):
        ratios = sizes / np.exp(logs / 2)
        steps = 2 * np.minimum(ratios / ratios.mean(), _CAP)
        working = logs + steps - steps.mean()
        found = Regression(H, working, groups)
        if not found.variances.any():
            return None
        logs = H @ found.mean
    leverages = np.minimum(np.sum((H @ found.factor) ** 2, axis=1) / found.noise, 0.9)
    unseen = logs - leverages / (1 - leverages) * (working - logs)
    live, shrink = found.mean != 0, LOG_RANGE / max(np.ptp(logs), LOG_RANGE)
    field = NoiseField(0.0, shrink * found.mean[live], centers[live], rates[live])
    shares = field.shares(x)
    field = replace(field, level=-math.log(shares.mean()))
    return field, shares / shares.mean() * np.exp(shrink * (unseen - logs))


def _candidates(
    x: Floats, sizes: Floats, seed: int, job: _core.Job
) -> Iterator[tuple[Floats, Floats]]:
    """The centres and rates of each group of bumps."""
    dim = x.shape[1]
    quarters = (np.array_split(sizes[np.argsort(own, kind="stable")], 4) for own in x.T)
    contrasts = [np.ptp([part.mean() for part in parts]) for parts in quarters]
    for axis in np.sort(np.argsort(contrasts, kind="stable")[-_MOST_INPUTS:]):
        (low, high), unit = np.quantile(x[:, axis], [0.005, 0.995]), np.eye(dim)[axis]
        for count in _ALONG if high > low else ():
            marks, step = np.linspace(-0.5, count - 1.5, count), (high - low) / (count - 2)
            yield np.outer(low + step * marks, unit), np.tile(unit / step, (count, 1))
    sites = np.unique(x[:: len(x) // 1000 + 1], axis=0)
    for count in _ACROSS if 1 < dim <= _MOST_ACROSS else ():
        if count <= len(sites):
            centers = sites[_core.maximin(job, sites, count, False, seed)]
            apart = np.sort(np.linalg.norm(centers[:, None] - centers, axis=2), axis=1)[:, 1]
            yield centers, np.full(centers.shape, 1.25 / np.median(apart))
