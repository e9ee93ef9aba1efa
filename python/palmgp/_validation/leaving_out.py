"""Predicts each training row without it, or without its whole group."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _core
from .._base.covariance import metric_matrix
from .._base.jobs import Progress
from .._base.rows import all_rows
from .._base.settings import Blend, Design, GpLearner
from .._base.types import Floats, Indices
from .._data.observations import Observations
from .._fitted.effects import Parts
from .._fitted.output import Output
from .._fitted.recall import coded_rows, observations, offsets_of
from .._fitted.warp import Warp
from .categories import has_small_categories, relearned
from .scores import Z95_SQUARED
from .within_sites import as_pools, without_each

#: Rows of one group share a lone expert if they lie in one cell of about this many rows.
_CELL = 24
#: One GP can have so many rows. Up to so many groups, fitting it again is quicker than a formula.
_MOST_ROWS, _FEW_GROUPS = 4096, 4
#: Lone experts are fitted this many at a time, to bound the memory.
_BATCH = 20_000
#: A withheld block holds at least this many rows, and at most this share of them.
_LEAST_BLOCK, _MOST_BLOCK = 4, 0.1
#: Under a warp a few rows have most of the error, so it takes this many to score a model.
_SCORED = 50_000
#: A row that was added after a polynomial was fitted may seem to have a leverage beyond one.
_MOST_LEVERAGE = 0.9


@dataclass(frozen=True)
class _Guess:
    """For each row that was fitted, in coded units."""

    errors: Floats
    variances: Floats


class LeftOut:
    """The kernel, the calibration and the covariates' overall slopes stay as they were fitted."""

    def __init__(self, output: Output, progress: Progress, most: int | None = None) -> None:
        """With `most`, only `rmse` may be asked for, and is of no more rows than that."""
        self._output, model = output, output.model
        if not model.recipe.in_order:
            raise ValueError(
                "This model does not record the order of its rows, since it was collected from "
                "tiles, or stored by an earlier palmgp after merging some. Fit it again."
            )
        self._model, self._progress, self._job = model, progress, progress.part(0, 0).job
        self._rows, sites = observations(model, self._job), len(model.ensemble.data())
        #: As the user gave them.
        self.rows = output.rows or self._rows
        self._sites = (
            all_rows(model.ensemble.data()) if model.ledger is None else model.ledger.sites
        )
        #: The rows that were not set aside.
        self.fitted = np.flatnonzero(self._sites < sites)
        if most is not None and len(self.fitted) > most:
            rng = np.random.default_rng([model.recipe.seed, 26])
            self.fitted = np.sort(rng.choice(self.fitted, most, replace=False))

    def rmse(self) -> float:
        """In the units of y. A prediction on the right side of a limit does not miss it."""
        rows, (mean, std) = self.rows[self.fitted], self._of_fitted(self.without_each())
        errors = rows.y - (self._output.warp or Warp()).moments(mean, std)[0]
        return float(np.hypot.reduce(beside_limits(errors, rows))) / math.sqrt(len(rows))

    def each_row(self) -> tuple[Floats, Floats]:
        return self._answers(self.without_each())

    def each_row_warped(self) -> tuple[Floats, Floats]:
        """On the scale on which y is modelled."""
        return self._warped(self.without_each())

    def without_each(self) -> _Guess:
        labels = np.arange(len(self.fitted), dtype=np.uint32)
        is_gp = isinstance(self._model.learner, GpLearner)
        return self._without_effects(
            self._by_formula() if is_gp else self._by_lone_experts(labels), labels
        )

    def each_group(self, groups: np.ndarray) -> tuple[Floats, Floats]:
        names, numbers = np.unique(groups[self.fitted], return_inverse=True)
        if len(names) < 2:
            raise ValueError(
                "groups has only one label, so nothing would be left. Give two or more."
            )
        labels, model = numbers.astype(np.uint32), self._model
        learner, is_whole = model.learner, len(model.ensemble) == 1 and len(labels) <= _MOST_ROWS
        is_fixed = isinstance(learner, GpLearner) and not (learner.refine or learner.rescale)
        by_blocks = is_whole and is_fixed and len(names) > _FEW_GROUPS
        guess = self._by_block_formula(labels) if by_blocks else self._by_lone_experts(labels)
        return self._answers(self._without_effects(self._without_own(guess, labels), labels))

    def gap_groups(self) -> tuple[np.ndarray, str]:
        """The model's own groups, or else blocks about as deep as its gaps. Also what they are."""
        model, count = self._model, len(self.fitted)
        if model.ledger and model.ledger.groups is not None and model.ledger.groups.max() > 0:
            return model.ledger.groups, str(model.ledger.kind)
        size = _LEAST_BLOCK
        if model.in_gaps is not None:
            # The mean distance to the rim of a ball is a third of its radius.
            probes = self.data.x()[:: count // 50 + 1]
            distances = self.layout.nearest(self._job, probes, min(count, 4000))[1]
            size = max(size, int(np.median(np.sum(distances < 3 * model.in_gaps.depth, axis=1))))
        blocks = np.zeros(len(self._rows), dtype=np.uint32)
        blocks[self.fitted] = self._cells(
            max(min(size, int(_MOST_BLOCK * count)), 1), self.data, self.layout
        )
        return blocks, "blocks"

    @cached_property
    def data(self) -> _core.Dataset:
        """The fitted rows, unmerged, as the experts see them."""
        return coded_rows(self._model, self._rows, self.fitted, self._job)

    @cached_property
    def layout(self) -> _core.Layout:
        return _core.Layout(
            self._job, self.data, self._model.structure.metric, self._model.recipe.seed
        )

    @cached_property
    def working(self) -> Floats:
        """For each fitted row, how far its working reading is above y, and how much vaguer."""
        ledger = self._model.ledger
        if ledger is None or ledger.working is None:
            return np.tile([[0.0], [1.0]], len(self.fitted))
        return ledger.working[self.fitted].T

    def _answers(self, guess: _Guess) -> tuple[Floats, Floats]:
        (mean, std), warp = self._warped(guess), self._output.warp
        return (mean, std) if warp is None else warp.moments(mean, std)

    def _warped(self, guess: _Guess) -> tuple[Floats, Floats]:
        """A row that was set aside was never seen, and is predicted as any query is."""
        mean, std = np.zeros((2, len(self._rows)))
        if len(self.fitted) < len(self._rows):
            aside = np.setdiff1d(np.arange(len(self._rows)), self.fitted)
            own = self._rows[aside]
            blind = self._model.without_peaks()
            mean[aside], std[aside] = blind.predict(own.X, True, self._job, own.features)
        if (parts := self._parts) is not None:
            mean, std = mean + parts.mean, np.hypot(std, np.sqrt(parts.variance))
        mean[self.fitted], std[self.fitted] = self._of_fitted(guess)
        return mean, std

    def _of_fitted(self, guess: _Guess) -> tuple[Floats, Floats]:
        scale = self._model.units.y_scale
        y = (self._output.warp or Warp()).forward(self.rows.y[self.fitted]) + self.working[0]
        return y - scale * guess.errors, scale * np.sqrt(guess.variances)

    @cached_property
    def _parts(self) -> Parts | None:
        return self._output.parts(self.rows.X, self._job)

    def _without_effects(self, guess: _Guess, labels: Indices) -> _Guess:
        """With the effects' own variance, and each category's learned without the row's label."""
        if (effects := self._output.effects) is None or self._parts is None:
            return guess
        scale, X = self._model.units.y_scale, self.rows.X[self.fitted]
        errors, variances = (
            guess.errors,
            guess.variances + self._parts.variance[self.fitted] / scale**2,
        )
        if polynomial := effects.polynomial:
            leverage = self._parts.variance[self.fitted] / polynomial.scatter
            errors = errors / (1 - np.minimum(leverage, _MOST_LEVERAGE))
        for term, departures in effects.levels:
            change, doubt = relearned(term.places(X), departures / scale, errors, labels)
            errors, variances = errors + change, variances + doubt
        return _Guess(errors, variances)

    def _by_formula(self) -> _Guess:
        sites = self._sites[self.fitted]
        errors, latent, noise = without_each(self._model, self.data, sites, self._progress.job)
        return _Guess(errors, latent + noise / self.working[1])

    def _by_block_formula(self, labels: Indices) -> _Guess:
        learner = self._model.learner
        assert isinstance(learner, GpLearner)
        order = np.argsort(labels, kind="stable").astype(np.uint32)
        groups = _core.Rows(np.bincount(labels).astype(np.uint32), order)
        found = _core.without_groups(self._progress.job, learner, self.data, groups)
        return self._as_guess(found[np.argsort(order)])

    def _as_guess(self, moments: Floats) -> _Guess:
        mean, latent, noise, doubt = moments.T
        variances = _calibrated(self._model.blend, latent, noise / self.working[1], doubt)
        return _Guess(self.data.y() - mean, variances)

    def _by_lone_experts(self, labels: Indices) -> _Guess:
        model, x = self._model, self.data.x()
        is_whole = len(model.ensemble) == 1
        known, layout, known_labels, places = self._known(labels)
        cells = np.zeros(len(known), np.int64) if is_whole else self._cells(_CELL, known, layout)
        _, party, sizes = np.unique(
            cells[places] * (int(labels.max()) + 1) + labels,
            return_inverse=True,
            return_counts=True,
        )
        order, ends = np.argsort(party, kind="stable").astype(np.uint32), np.cumsum(sizes)
        centers = np.add.reduceat(x[order], ends - sizes) / sizes[:, None]
        offsets = (x - centers[party]) @ metric_matrix(model.structure.metric, x.shape[1]).T
        reaches = np.maximum.reduceat(np.linalg.norm(offsets, axis=1)[order], ends - sizes)
        data = known + self.data if model.is_pooled else known
        asked = _core.Rows(sizes.astype(np.uint32), order + np.uint32(len(data) - len(x)))
        own = labels[order[ends - 1]]
        design = Design(min(len(x), _MOST_ROWS)) if is_whole else model.gap_design or model.design
        batches, found = (
            np.array_split(all_rows(asked), len(asked) * design.size // (64 * _BATCH) + 1),
            [],
        )
        for done, batch in enumerate(batches):
            job = self._progress.part(done / len(batches), (done + 1) / len(batches)).job
            rows = layout.select(
                self._job,
                design,
                centers[batch],
                reaches[batch],
                without=(known_labels, own[batch]),
            )
            found.append(
                _core.trial(job, model.learner, data, centers[batch], rows, asked.take(batch))
            )
        return self._as_guess(np.vstack(found)[np.argsort(order)])

    def _known(self, labels: Indices) -> tuple[_core.Dataset, _core.Layout, Indices, np.ndarray]:
        """What lone experts learn from, its layout and labels, and each row's place in it."""
        model = self._model
        if not model.is_pooled:
            return self.data, self.layout, labels, np.arange(len(labels))
        keys = self._sites[self.fitted].astype(np.int64) * (int(labels.max()) + 1) + labels
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        known = as_pools(self.data, places)
        layout = _core.Layout(self._job, known, model.structure.metric, model.recipe.seed)
        return known, layout, labels[first], places

    def _without_own(self, guess: _Guess, labels: Indices) -> _Guess:
        """A station or track that is withheld in full loses its level or offset too."""
        model, ledger = self._model, self._model.ledger
        if ledger is None or ledger.groups is None:
            return guess
        own, scale = ledger.groups[self.fitted], model.units.y_scale
        first = np.zeros(int(own.max()) + 1, dtype=labels.dtype)
        first[own] = labels
        is_gone = (np.bincount(own, labels != first[own]) == 0)[own]
        errors, variances = np.zeros((2, len(own)))
        if model.offsets is not None:
            errors = offsets_of(model, self.fitted) / scale
            variances += (model.offsets.std / scale) ** 2
        elif (levels := model.levels) is not None:
            data, factor = levels.ensemble.data(), levels.units.y_scale / scale
            layout = _core.Layout(self._job, data, levels.structure.metric, 0)
            places = layout.nearest(self._job, levels.units.encode(self._rows.X[self.fitted]), 1)[
                0
            ][:, 0]
            (found,) = levels.ensemble.predict_left_out(
                self._job, all_rows(data), [(levels.blend, True)]
            )
            errors, variances = (
                factor * (data.y() - found[:, 0])[places],
                factor**2 * found[places, 1],
            )
        return replace(
            guess,
            errors=guess.errors + is_gone * errors,
            variances=guess.variances + is_gone * variances,
        )

    def _cells(self, size: int, data: _core.Dataset, layout: _core.Layout) -> np.ndarray:
        """Each row's cell, among compact ones of about `size` rows."""
        centers = layout.cell_centers(self._job, all_rows(data), math.ceil(len(data) / size))
        sizes, rows = layout.territories(self._job, all_rows(data), centers, 1).arrays()
        cells = np.empty(len(data), dtype=np.int64)
        cells[rows] = np.repeat(np.arange(len(sizes)), sizes)
        return cells


def _calibrated(blend: Blend, latent: Floats, noise: Floats, doubt: Floats) -> Floats:
    """The variance that the blend would give if one expert alone had a vote."""
    measure = np.minimum((doubt if blend.by_doubt else latent) / blend.gap_variance, 1e50)
    gain = blend.latent_gain * (blend.gap_gain / blend.latent_gain) ** (1 - 1 / (1 + measure**4))
    variances: Floats = gain * latent + blend.noise_gain * noise + (blend.published or 0)
    return variances


def beside_limits(errors: Floats, rows: Observations) -> Floats:
    """The rows' y less some predictions, or zero where a censored row allows the prediction."""
    return np.where(rows.every_side() * errors < 0, 0, errors)


def rmse_in_units_of_y(output: Output, progress: Progress) -> float | None:
    """Of rows that are left out. None if the model's own score is that, or if it has no rows."""
    model = output.model
    if output.warp is None or model.held_out is None or not model.recipe.in_order:
        return None
    is_whole = output.rows is not None and has_small_categories(output, output.rows.X)
    return LeftOut(output, progress, None if is_whole else _SCORED).rmse()


def with_honest_score(output: Output, progress: Progress) -> Output:
    """Scored again on single rows, if a category has so few that each has shaped its effect."""
    model, rows = output.model, output.rows
    if rows is None or model.held_out is None or not has_small_categories(output, rows.X):
        return output
    left_out = LeftOut(output, progress)
    guess = left_out.without_each()
    coverage = np.mean(guess.errors**2 <= Z95_SQUARED * guess.variances)
    score = replace(
        model.held_out, rmse=float(np.mean(guess.errors**2) ** 0.5), coverage=float(coverage)
    )
    return replace(output, model=replace(model, held_out=score))
