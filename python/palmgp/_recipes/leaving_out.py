"""Predicts each training row without it, or without its whole group."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _core
from .._base.covariance import metric_matrix
from .._base.jobs import Progress
from .._base.settings import Blend, Design, GpLearner
from .._base.types import Floats, Indices
from .._fitted.model import trend_at
from .._fitted.output import Output
from .bookkeeping import observations
from .rows import all_rows

#: Rows of one group share a lone expert if they lie in one cell of about this many rows.
_CELL = 24
#: Lone experts are fitted this many at a time, to bound the memory.
_BATCH = 20_000
#: A withheld block holds at least this many rows, and at most this share of them.
_LEAST_BLOCK, _MOST_BLOCK = 4, 0.1


@dataclass(frozen=True)
class _Guess:
    """For each row that was fitted, in coded units."""

    errors: Floats
    variances: Floats


class LeftOut:
    """The kernel, the calibration and any trend and effects stay as they were fitted."""

    def __init__(self, output: Output, progress: Progress) -> None:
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

    def each_row(self) -> tuple[Floats, Floats]:
        if isinstance(self._model.learner, GpLearner):
            return self._answers(self._by_formula())
        return self._answers(self._by_lone_experts(np.arange(len(self.fitted), dtype=np.uint32)))

    def each_group(self, groups: np.ndarray) -> tuple[Floats, Floats]:
        names, numbers = np.unique(groups[self.fitted], return_inverse=True)
        if len(names) < 2:
            raise ValueError(
                "groups has only one label, so nothing would be left. Give two or more."
            )
        labels = numbers.astype(np.uint32)
        return self._answers(self._without_own(self._by_lone_experts(labels), labels))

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
        blocks[self.fitted] = self._cells(max(min(size, int(_MOST_BLOCK * count)), 1))
        return blocks, "blocks"

    @cached_property
    def data(self) -> _core.Dataset:
        """The fitted rows, unmerged, as the experts see them."""
        model, rows = self._model, self._rows[self.fitted]
        y = (
            rows.y
            - trend_at(model.trend, rows.X, self._job)
            - trend_at(model.levels, rows.X, self._job)
        )
        return model.units.dataset(replace(rows, y=y - self._offsets))

    @cached_property
    def layout(self) -> _core.Layout:
        return _core.Layout(
            self._job, self.data, self._model.structure.metric, self._model.recipe.seed
        )

    @cached_property
    def _offsets(self) -> Floats:
        model = self._model
        if model.offsets is None or model.ledger is None or model.ledger.groups is None:
            return np.zeros(len(self.fitted))
        offsets: Floats = model.offsets.values[model.ledger.groups[self.fitted]]
        return offsets

    def _answers(self, guess: _Guess) -> tuple[Floats, Floats]:
        """A row that was set aside was never seen, and is predicted as any query is."""
        mean, std = np.empty((2, len(self._rows)))
        if len(self.fitted) < len(self._rows):
            aside = np.setdiff1d(np.arange(len(self._rows)), self.fitted)
            own = self._rows[aside]
            mean[aside], std[aside] = self._model.predict(own.X, True, self._job, own.features)
        scale = self._model.units.y_scale
        mean[self.fitted] = self._rows.y[self.fitted] - scale * guess.errors
        std[self.fitted] = scale * np.sqrt(guess.variances)
        if (parts := self._output.parts(self.rows.X, self._job)) is not None:
            mean, std = mean + parts.mean, np.hypot(std, np.sqrt(parts.variance))
        return (mean, std) if self._output.warp is None else self._output.warp.moments(mean, std)

    def _by_formula(self) -> _Guess:
        """A GP leaves out a site in closed form. The site's other rows are then put back."""
        model, sites, y = self._model, self._sites[self.fitted], self.data.y()
        data, blends = model.ensemble.data(), [(model.blend, False), (model.blend, True)]
        without, whole = model.ensemble.predict_left_out(self._progress.job, all_rows(data), blends)
        mean, latent = without[sites, 0], without[sites, 1]
        pooled = np.maximum(whole[sites, 1] - latent, 1e-100)
        table, own = data.noise(), self.data.noise()
        if table is None or len(data) == len(self.data):
            return _Guess(y - mean, latent + pooled)
        # Each row's share of its site's precision. Exact copies count once, and leave together.
        share = table[sites, 0] / (1 if own is None else own[:, 0])
        if own is not None and own[:, 1].any():
            share = table[sites, 1] / np.maximum(own[:, 1], 1e-100)
        share = np.clip(share, 1e-12, 1)
        rest = (1 - share) / pooled
        precision = 1 / latent + rest
        mean = (
            mean
            + ((data.y()[sites] - mean) - share * (y - mean)) * (share < 1) / pooled / precision
        )
        return _Guess(y - mean, 1 / precision + pooled / share)

    def _by_lone_experts(self, labels: Indices) -> _Guess:
        model, x = self._model, self.data.x()
        is_whole = len(model.ensemble) == 1
        cells = np.zeros(len(labels), dtype=np.int64) if is_whole else self._cells(_CELL)
        _, party, sizes = np.unique(
            cells * (int(labels.max()) + 1) + labels, return_inverse=True, return_counts=True
        )
        order, ends = np.argsort(party, kind="stable").astype(np.uint32), np.cumsum(sizes)
        centers = np.add.reduceat(x[order], ends - sizes) / sizes[:, None]
        offsets = (x - centers[party]) @ metric_matrix(model.structure.metric, x.shape[1]).T
        reaches = np.maximum.reduceat(np.linalg.norm(offsets, axis=1)[order], ends - sizes)
        asked, own = _core.Rows(sizes.astype(np.uint32), order), labels[order[ends - 1]]
        design = Design(min(len(x), 4096)) if is_whole else model.gap_design or model.design
        batches, found = (
            np.array_split(all_rows(asked), len(asked) * design.size // (64 * _BATCH) + 1),
            [],
        )
        for done, batch in enumerate(batches):
            job = self._progress.part(done / len(batches), (done + 1) / len(batches)).job
            rows = self.layout.select(
                self._job, design, centers[batch], reaches[batch], without=(labels, own[batch])
            )
            found.append(
                _core.trial(job, model.learner, self.data, centers[batch], rows, asked.take(batch))
            )
        mean, latent, noise, doubt = np.vstack(found)[np.argsort(order)].T
        return _Guess(self.data.y() - mean, _calibrated(model.blend, latent, noise, doubt))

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
            errors, variances = self._offsets / scale, errors + (model.offsets.std / scale) ** 2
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

    def _cells(self, size: int) -> np.ndarray:
        """Each fitted row's cell, among compact ones of about `size` rows."""
        data, job = self.data, self._job
        centers = self.layout.cell_centers(job, all_rows(data), math.ceil(len(data) / size))
        sizes, rows = self.layout.territories(job, all_rows(data), centers, 1).arrays()
        cells = np.empty(len(data), dtype=np.int64)
        cells[rows] = np.repeat(np.arange(len(sizes)), sizes)
        return cells


def _calibrated(blend: Blend, latent: Floats, noise: Floats, doubt: Floats) -> Floats:
    """The variance that the blend would give if one expert alone had a vote."""
    measure = np.minimum((doubt if blend.by_doubt else latent) / blend.gap_variance, 1e50)
    gain = blend.latent_gain * (blend.gap_gain / blend.latent_gain) ** (1 - 1 / (1 + measure**4))
    variances: Floats = gain * latent + blend.noise_gain * noise + (blend.published or 0)
    return variances
