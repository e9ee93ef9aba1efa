"""What a network of stations needs beyond a kernel: their levels, and their own covariance."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ... import _core
from ..._base.covariance import Covariance
from ..._base.settings import GpLearner
from ..._base.types import Floats
from ..._data.stations import Network
from ..._fitted.layers.outages import Outages
from ..._fitted.model import Model

#: A station's own level reaches this share of the usual way to the next station.
_SPIKE = 0.02
#: A station is regressed on at most this many others, with at least so many times for each.
_NEIGHBORS, _TIMES_EACH = 16, 20
#: The regression is tried on this many stretches of time, each left out in turn.
_FOLDS = 5
#: Beyond this many cells, or this share of them missing, no table of stations by times is made.
_MOST_CELLS, _MOST_MISSING = 20_000_000, 0.5


def plain_levels(network: Network, y: Floats) -> Floats | None:
    """Each station's level beside an effect of each time, or None if they do not clearly differ."""
    station, step, visits = network.station, network.step, np.bincount(network.station)
    size = float(np.abs(y).max()) or 1.0
    y, common = y / size, np.zeros(len(y))
    for _ in range(8 if network.shares_steps else 0):
        levels = np.bincount(station, y - common) / visits
        common = (np.bincount(step, y - levels[station]) / np.bincount(step))[step]
    levels = np.bincount(station, y - common) / visits
    chance = np.var(y - common - levels[station]) * np.mean(1 / visits)
    return size * levels if levels.var() > 4 * chance + 1e-24 else None


def with_spikes(levels: Model, job: _core.Job) -> Model:
    """What the model of levels takes for noise becomes a kernel of very short range.

    It then passes through each station's own level, continuously, and doubts that of a new one.
    """
    learner, ensemble, data = levels.learner, levels.ensemble, levels.ensemble.data()
    assert isinstance(learner, GpLearner)
    spacing = np.median(KDTree(data.x()).query(data.x(), [2])[0])
    own = Covariance.of(
        "gaussian", np.full(data.dim, _SPIKE * spacing), 0, learner.covariance.nugget
    )
    spiked = GpLearner(learner.covariance.plus(own).with_nugget(0), learner.constant_mean)
    ensemble = _core.Ensemble(data, levels.structure).add(
        job, spiked, ensemble.centers(), ensemble.rows()
    )
    return replace(levels, learner=spiked, ensemble=ensemble, set_aside=None)


def own_covariance(model: Model, network: Network, y: Floats, job: _core.Job) -> Outages | None:
    """Regresses each station on its neighbours at the same time, for the times that it missed.

    A kernel treats all stations alike, and real ones differ: one is exposed, another sheltered.
    Each missed time takes the regression as far as that has been the more precise. `y` is without
    the stations' levels, as the `model` still is.
    """
    stations, steps, units = len(network.places), len(network.times), model.units
    if stations * steps > min(_MOST_CELLS, len(y) / (1 - _MOST_MISSING)):
        return None
    cell = network.station.astype(np.int64) * steps + network.step
    counts = np.bincount(cell, minlength=stations * steps)
    missed, seen = np.flatnonzero(counts == 0), counts.reshape(stations, steps) > 0
    if not len(missed):
        return None
    queries = network.places[missed // steps]
    queries[:, network.column] = network.times[missed % steps]
    mean, std = (part / units.y_scale for part in model.predict(queries, True, job))
    latent = model.predict(queries, False, job)[1] / units.y_scale
    table = np.bincount(cell, y / units.y_scale, stations * steps) / np.maximum(counts, 1)
    table[missed] = mean
    table = table.reshape(stations, steps)

    places = np.delete(units.encode(network.places), network.axis, axis=1)
    around = KDTree(places).query(places, list(range(2, min(stations, _NEIGHBORS + 1) + 1)))[1]
    misjudged, cells = _misjudged(model, places, network.axis, job), []
    for station in np.flatnonzero(~seen.all(axis=1)):
        if not (others := around[station, : seen[station].sum() // _TIMES_EACH]).size:
            continue
        fitted, error = _regress(table[others].T, table[station], seen[station])
        own = slice(*np.searchsorted(missed, [station * steps, (station + 1) * steps]))
        weight = 1 / (1 + np.minimum(error**2 / (misjudged[station] * std[own] ** 2), 1e9) ** 8)
        moments = fitted, error * latent[own] / std[own], np.full(len(weight), error)
        cells.append(np.column_stack([missed[own], weight, *(units.y_scale * m for m in moments)]))
    found = np.vstack([np.empty((0, 5)), *cells])
    if not (found := found[found[:, 1] > 0.02]).size:
        return None
    timeline = np.tile(network.places[0], (steps, 1))
    timeline[:, network.column] = network.times
    times = units.encode(timeline)[:, network.axis]
    if times[0] > times[-1]:
        # The coded axis runs backwards.
        found[:, 0] += steps - 1 - 2 * (found[:, 0] % steps)
        times, found = times[::-1].copy(), found[np.argsort(found[:, 0])]
    return Outages(network.axis, places, times, found)


def _misjudged(model: Model, places: Floats, axis: int, job: _core.Job) -> Floats:
    """For each station, its squared errors when left out, over the variance that was claimed."""
    data = model.ensemble.data()
    rows = np.random.default_rng([model.recipe.seed, 15]).permutation(len(data))[
        : 400 * len(places)
    ]
    some = data.take(rows.astype(np.uint32))
    found = model.ensemble.predict_left_out(job, rows.astype(np.uint32), [(model.blend, True)])[0]
    distance, station = KDTree(places).query(np.delete(some.x(), axis, axis=1))
    # A tile also holds rows of stations that lie beyond it.
    station, scores = (
        own[distance < 1e-6] for own in (station, (some.y() - found[:, 0]) ** 2 / found[:, 1])
    )
    squares = np.bincount(station, scores, len(places))
    ratios: Floats = (10 + squares) / (10 + np.bincount(station, minlength=len(places)))
    return ratios


def _regress(others: Floats, own: Floats, seen: np.ndarray) -> tuple[Floats, float]:
    """A ridge regression's predictions at the times not `seen`, and its error on withheld times."""
    inputs = np.column_stack([np.ones(len(own)), others - others.mean(axis=0)])
    known, target = inputs[seen], own[seen]
    gram, right = known.T @ known, known.T @ target
    ridge = np.diag([1e-9, *[others.var(axis=0).mean() + 1e-30] * others.shape[1]])
    squares = 0.0
    for fold in np.array_split(np.arange(len(target)), _FOLDS):
        x, y = known[fold], target[fold]
        squares += np.sum((y - x @ np.linalg.solve(gram - x.T @ x + ridge, right - x.T @ y)) ** 2)
    return inputs[~seen] @ np.linalg.solve(gram + ridge, right), math.sqrt(
        squares / len(target)
    ) + 1e-12
