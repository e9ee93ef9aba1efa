"""Stations, tracks and batches, against the exact posterior."""

import copy
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from surveys import flight_lines, gauges, judged, smooth

import palmgp
from palmgp import PALMRegressor, SequentialBooster, metrics
from palmgp._base.jobs import Progress
from palmgp._data.observations import Observations
from palmgp._data.tracks import find_tracks
from palmgp._data.units import Units
from palmgp._learning.constraints import Constraints
from palmgp._learning.sites import Sites
from palmgp._recipes.auto import offsets
from palmgp.testing import assert_continuous

pytestmark = pytest.mark.xdist_group("structure")


def unlike_stations(seed=0):
    """Stations that follow two common factors, each in its own way, and lose 40 days each."""
    rng = np.random.default_rng(seed)
    station, day = np.divmod(np.arange(6 * 260), 260)
    values = (
        rng.uniform(0.3, 2, (6, 2)) * rng.choice([1, 1, -1], (6, 2)) @ rng.normal(size=(2, 260))
    )
    y = values.ravel() + 3 * rng.normal(size=6)[station] + rng.normal(0, 0.1, len(day))
    X, hidden = np.column_stack([rng.random((6, 2))[station], day]), (day - 10) // 40 == station
    return X[~hidden], y[~hidden], X[hidden], y[hidden]


@pytest.fixture(scope="module")
def fits():
    surveys = {"tracks": flight_lines(), "stations": gauges()}
    rows = {name: (one.X, one.y, one.queries, one.truth) for name, one in surveys.items()}
    rows["unlike"] = unlike_stations()
    return {name: (PALMRegressor().fit(*own[:2]), *own) for name, own in rows.items()}


every_kind = pytest.mark.parametrize("kind", ["tracks", "stations", "unlike"])


def test_a_new_track_gets_the_variance_of_the_offsets(fits):
    surveys = [flight_lines(seed) for seed in range(3)]
    models = [fits["tracks"][0], *(PALMRegressor().fit(one.X, one.y) for one in surveys[1:])]
    answers = [model.predict(one.queries, True) for model, one in zip(models, surveys, strict=True)]
    ratio, coverage = judged(surveys, answers)
    assert ratio < 1.1
    assert coverage > 0.85
    assert models[0].summary()["structure"].startswith("19 tracks, offsets of std")
    assert np.median(models[0].predict(surveys[0].queries, True, include_noise=False)[1]) < 0.1


def test_a_known_track_keeps_its_own_offset(fits):
    model, X, y, *_ = fits["tracks"]
    mean, std = model.predict((X[5:60] + X[6:61]) / 2, True)
    assert metrics.rmse((y[5:60] + y[6:61]) / 2, mean) < 0.05
    assert np.median(std) < 0.05


@pytest.mark.parametrize("told", [False, True])
def test_tracks_are_found_in_any_order_or_taken_from_groups(told):
    survey, order = flight_lines(), np.random.default_rng(0).permutation(19 * 70)
    groups = pd.Series([f"L{line}" for line in survey.groups[order]]) if told else None
    model = PALMRegressor().fit(survey.X[order], survey.y[order], groups=groups)
    # A track may be cut where two rows all but coincide.
    assert re.match(
        "19 tracks, off" if told else "(19|2[01]) tracks, off", model.summary()["structure"]
    )
    assert judged([survey], [model.predict(survey.queries, True)])[0] < 1.15


def test_tracks_that_agree_get_no_offsets():
    survey = flight_lines(offset=0)
    model = PALMRegressor().fit(survey.X, survey.y)
    assert model.summary()["structure"] == "19 tracks"
    assert judged([survey], [model.predict(survey.queries, True)])[0] < 1.15


@pytest.mark.parametrize("expert", ["gp", "polynomial"])
def test_batches_that_share_their_ground(wavy, expert):
    (X, y), rng = (part[:1200] for part in wavy), np.random.default_rng(0)
    batch, shifts = rng.integers(12, size=len(y)), rng.normal(0, 0.5, 12)
    model = PALMRegressor(expert).fit(X, y + shifts[batch] - shifts.mean(), groups=batch)
    queries = wavy[0][2000:]
    mean, std = model.predict(queries, True)
    assert metrics.rmse(np.sin(7 * queries[:, 0]) * np.cos(5 * queries[:, 1]), mean) < 0.04
    assert np.median(std) == pytest.approx(shifts.std(), rel=0.35)


def test_lines_that_drift_do_not_make_the_surface_ring():
    rng, along = np.random.default_rng(0), np.linspace(0, 1, 150)
    waves, phases = rng.normal(0, 12, (2, 60)), rng.uniform(0, 7, 60)
    lines = [np.c_[(k + 0.5) / 16 + 0.01 * np.sin(5 * along + k * k), along] for k in range(16)]
    lines += [np.c_[along, np.full(150, level)] for level in (0.2, 0.5, 0.8)]
    drift = np.linalg.cholesky(smooth(along[:, None], 0.06) + 1e-9 * np.eye(150))

    def surface(X):
        return np.cos(X @ waves + phases).sum(axis=1) / np.sqrt(30)

    X, queries = np.vstack(lines), rng.uniform(0.05, 0.95, (1500, 2))
    y = surface(X) + 0.1 * (drift @ rng.normal(size=(150, 19))).T.ravel()
    model, new_line = PALMRegressor().fit(X, y), rng.normal(surface(queries), 0.1)
    mean, std = model.predict(queries, True)
    assert metrics.rmse(new_line, mean) < 0.1 * 1.5, "the drift of two lines makes 0.1 × √2"
    assert metrics.coverage(new_line, mean, std) > 0.9
    assert model.summary()["gap_rmse"] > 3 * model.summary()["held_out_rmse"]


def test_an_outage_is_filled_from_the_day_and_the_stations_level(fits):
    (model, *_), survey = fits["stations"], gauges()
    ratio, coverage = judged([survey], [model.predict(survey.queries, True)])
    assert ratio < 1.25
    assert coverage > 0.85
    summary = model.summary()
    assert summary["structure"].startswith("16 stations, a level for each station, a field for")
    assert (
        1 / 1.6
        < summary["gap_rmse"] / metrics.rmse(survey.truth, model.predict(survey.queries))
        < 1.6
    )
    assert model.predict([[25, 25, 40]], True)[1] > 0.7


def test_stations_are_found_in_any_order_and_on_the_sphere():
    survey, order = gauges(), np.random.default_rng(0).permutation(1200)
    turn = np.array([[0, 0.1, 0], [0, 0, 0.1], [1, 0, 0]])
    model = PALMRegressor(lonlat=(1, 2)).fit((survey.X @ turn)[order], survey.y[order])
    assert judged([survey], [model.predict(survey.queries @ turn, True)])[0] < 1.25


def test_stations_that_differ_in_kind_use_their_own_covariance(fits):
    model, _, _, queries, truth = fits["unlike"]
    mean, std = model.predict(queries, True)
    assert "own covariance" in model.summary()["structure"]
    assert metrics.rmse(truth, mean) < 0.35
    assert metrics.coverage(truth, mean, std) > 0.85


@pytest.mark.parametrize("shape", [(40, 40), (12, 110), (12, 12, 9), (1500,)], ids=str)
def test_grids_and_scattered_rows_have_no_structure(shape):
    rng = np.random.default_rng(0)
    X = rng.random((*shape, 3)) if len(shape) == 1 else np.indices(shape).reshape(len(shape), -1).T
    model = PALMRegressor().fit(X, np.sin(X / X.max() * 5).sum(axis=1) + rng.normal(0, 0.1, len(X)))
    assert model.summary()["structure"] is None


@every_kind
def test_the_surface_is_continuous_through_a_station_or_a_track(fits, kind):
    model, X, _, queries, _ = fits[kind]
    step = 0.01 * np.ptp(X, axis=0)
    for through in (X[100], queries[3]):
        assert_continuous(model, through - step, through + step)


@every_kind
def test_gradients_match_differences(fits, kind):
    model, X, _, queries, _ = fits[kind]
    widths = np.ptp(X, axis=0)
    points = np.vstack([X[::200], queries[::30]]) + 4e-4 * widths
    for found, part in zip(model.predict_gradient(points, True), (0, 1), strict=True):
        for j, step in enumerate(np.diag(1e-7 * widths)):
            rise = (
                model.predict(points + step, True)[part] - model.predict(points - step, True)[part]
            )
            assert_allclose(found[:, j] * widths[j], rise / 2e-7, rtol=2e-3, atol=2e-3)


@every_kind
def test_it_is_stored_and_sampled_and_ignores_its_batch(fits, kind, tmp_path):
    model, X, _, queries, _ = fits[kind]
    points = np.vstack([queries[:20], X[:20]])
    expected = np.array(model.predict(points, True))
    model.save(tmp_path / "model")
    for twin in (palmgp.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(twin.predict(points, True), expected)
        assert twin.summary()["structure"] == model.summary()["structure"]
    assert_array_equal(model.predict(points[[25]], True), expected[:, [25]])
    draws = model.sample_y(points, 2000, include_noise=True)
    assert_allclose(draws.std(axis=1), expected[1], rtol=0.1)
    assert np.all(np.abs(draws.mean(axis=1) - expected[0]) < 0.1 * expected[1])


@every_kind
def test_it_is_updated_and_boosted(fits, kind):
    model, X, y, queries, truth = fits[kind]
    before = metrics.rmse(truth, model.predict(queries))
    grown = SequentialBooster(model, max_experts=model.n_experts_ + 2, warm_start=True).fit(X, y)
    assert metrics.rmse(truth, grown.predict(queries)) < 1.1 * before
    updated = copy.copy(model).partial_fit(queries, truth)
    if kind == "unlike":
        assert "own covariance" not in updated.summary()["structure"], "no time is missed now"
    else:
        assert metrics.rmse(truth, updated.predict(queries)) < 0.8 * before
    assert len(updated.leave_out()[0]) == len(y) + len(truth)


def test_groups_carry_over_to_an_update_by_their_labels():
    survey = flight_lines()
    late = np.arange(len(survey.y)) % 70 > 60
    model = PALMRegressor().fit(survey.X[~late], survey.y[~late], groups=survey.groups[~late])
    with pytest.raises(ValueError, match=r"fitted with groups\. Give groups here too"):
        model.partial_fit(survey.X[late], survey.y[late])
    model.partial_fit(survey.X[late], survey.y[late], groups=survey.groups[late].astype(float))
    assert model.summary()["structure"].startswith("19 tracks")


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        (np.arange(5), {}, r"30 rows and groups has shape \(5,\)"),
        ([None, *"a" * 29], {}, r"no label \(at row 0\)"),
        (pd.Series([1, pd.NA] * 15, dtype="Int64"), {}, "no label .15 rows, first at row 1"),
        (np.r_[np.ones(29), np.nan], {}, "no label .at row 29"),
        (np.ones(30), {"recipe": "paper"}, "recipe='paper' has no groups"),
    ],
    ids=range(5),
)
def test_bad_groups_are_refused(wavy, groups, options, message):
    with pytest.raises(ValueError, match=message):
        PALMRegressor(**options).fit(wavy[0][:30], wavy[1][:30], groups=groups)


@pytest.mark.parametrize("groups", [np.zeros(60), np.arange(60), np.arange(60) // 59], ids=range(3))
def test_groups_that_say_nothing_do_no_harm(wavy, groups):
    X, y = wavy[0][:60], wavy[1][:60]
    found = PALMRegressor().fit(X, y, groups=groups).predict(X)
    assert_allclose(found, PALMRegressor().fit(X, y).predict(X), atol=0.02)


def test_a_simulators_runs_over_time_get_no_levels():
    rng = np.random.default_rng(0)
    X = np.column_stack(
        [rng.random((25, 2)).repeat(12, axis=0), np.tile(np.linspace(0, 1, 12), 25)]
    )
    model = PALMRegressor().fit(X, X[:, 0] + np.cos(3 * X[:, 2] * (1 + X[:, 1])))
    assert model.summary()["structure"] == "25 stations"


def test_a_real_magnetic_survey_gets_no_false_offsets(shared):
    with np.load(shared / "data" / "rio.npz") as file:
        X, y = file["X_train"], file["y_train"]
    units, progress = Units.robust(X, y), Progress(1)
    labels = find_tracks(X, units, progress.job)
    sites = Sites.of(units.dataset(Observations(X, y)), Constraints(), 0, progress)
    assert offsets.estimate(sites, labels) is None
