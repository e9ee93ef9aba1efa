"""Predicts rows without themselves in closed form, where a site may stand for several."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _core
from .._base.rows import as_queries
from .._base.settings import HeldOut, InGaps
from .._base.types import Floats, Indices
from .._data.observations import Observations
from .._fitted.model import Model, trend_at
from .scores import Z95_SQUARED, covering_gain

#: The noise of pooled data is calibrated on about this many of its rows.
_ROWS = 20_000


def without_each(
    model: Model, rows: _core.Dataset, sites: Indices, job: _core.Job
) -> tuple[Floats, Floats, Floats]:
    """Each coded row's error, its latent variance and its noise.

    A GP leaves out a whole site. The site's other rows are then put back.
    """
    data, blends = model.ensemble.data(), [(model.blend, False), (model.blend, True)]
    asked, which = np.unique(sites, return_inverse=True)
    without, whole = model.ensemble.predict_left_out(job, asked, blends)
    mean, latent = without[which, 0], without[which, 1]
    pooled, y = np.maximum(whole[which, 1] - latent, 1e-100), rows.y()
    table, own, ledger = data.noise(), rows.noise(), model.ledger
    if model.is_pooled:
        y -= rise(model, data.x()[sites], rows.x(), job)
    elif table is None or ledger is None or np.bincount(ledger.sites)[asked].max() == 1:
        return y - mean, latent, pooled
    assert table is not None
    # Each row's share of its site's precision. Exact copies count once, and leave together.
    share = table[sites, 0] / (1 if own is None else own[:, 0])
    if own is not None and own[:, 1].any():
        share = table[sites, 1] / np.maximum(own[:, 1], 1e-100)
    share = np.clip(share, 1e-12, 1)
    precision = 1 / latent + (1 - share) / pooled
    mean += ((data.y()[sites] - mean) - share * (y - mean)) * (share < 1) / pooled / precision
    return y - mean, 1 / precision, pooled / share


def rise(model: Model, starts: Floats, ends: Floats, job: _core.Job) -> Floats:
    """How much the experts' mean gains between coded points."""
    low, high = (
        model.ensemble.predict(
            job, *as_queries(_core.Dataset(x, np.zeros(len(x)))), model.blend, False
        )[0]
        for x in (starts, ends)
    )
    return high - low


def as_pools(rows: _core.Dataset, places: np.ndarray) -> _core.Dataset:
    """A site for the `rows` of each place, at their centroid. It records no scatter."""
    own = rows.noise()
    share, known = (np.ones(len(rows)), np.zeros(len(rows))) if own is None else own[:, :2].T
    weights = 1 / (known if known.all() else share)
    weights /= np.bincount(places, weights)[places]
    *x, y = (np.bincount(places, weights * column) for column in (*rows.x().T, rows.y()))
    noise = [np.bincount(places, weights**2 * part) for part in (share, known)]
    return _core.Dataset(
        np.column_stack(x), y.astype(float), np.column_stack([*noise, np.zeros((len(y), 2))])
    )


def into_pools(model: Model, rows: _core.Dataset, job: _core.Job) -> _core.Dataset:
    """Each of the `rows` that lies within a pool is moved to its site, along the surface.

    As sites of their own they would crowd the pools out of the experts.
    """
    data, x = model.ensemble.data(), rows.x()
    layout, noise = _core.Layout(job, data, model.structure.metric, 0), data.noise()
    assert noise is not None
    found = layout.nearest(job, x, 1)
    nearest, distances = found[0][:, 0], found[1][:, 0]
    sites = data.x()[nearest]
    is_within = (noise[nearest, 0] < 0.5) & (distances < layout.nearest(job, sites, 5)[1][:, -1])
    moved = np.where(is_within[:, None], sites, x)
    return _core.Dataset(moved, rows.y() + rise(model, x, moved, job), rows.noise())


def for_single_rows(model: Model, job: _core.Job) -> Model:
    """Calibrates the noise on rows. The error of a pool is normal, even if theirs is not."""
    if (ledger := model.ledger) is None or ledger.X is None:
        return model
    some = np.random.default_rng([model.recipe.seed, 19]).integers(len(ledger.y), size=_ROWS)
    some = some[ledger.sites[some] < len(model.ensemble.data())]
    rows = Observations(ledger.X, ledger.y, ledger.noise_var, shares=ledger.shares)[some]
    data = model.dataset(replace(rows, y=rows.y - trend_at(model.trend, rows.X, job)))
    errors, latent, noise = without_each(model, data, ledger.sites[some], job)
    gain = 1.0 if model.recipe.absolute_noise else covering_gain(errors, noise, latent)
    held_out = HeldOut(
        rmse=float(np.sqrt(np.mean(errors**2))),
        coverage=float(np.mean(errors**2 <= Z95_SQUARED * (latent + gain * noise))),
        noise=float(gain * noise.mean()),
        spread=float(np.std(data.y() + model.units.slope_at(data.x()))),
    )
    blend = replace(model.blend, noise_gain=gain * model.blend.noise_gain)
    return replace(model, blend=blend, held_out=held_out)


def gaps_for_single_rows(in_gaps: InGaps | None, model: Model) -> InGaps | None:
    """Pools were withheld, and a row has the noise that they average away."""
    noise = model.ensemble.data().noise()
    if in_gaps is None or model.held_out is None or noise is None:
        return in_gaps
    more = model.held_out.noise * (1 - float(np.minimum(noise[:, 0], 1).mean()))
    return replace(in_gaps, rmse=(in_gaps.rmse**2 + more) ** 0.5)
