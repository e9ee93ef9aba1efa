"""Columns as people have them: dates in any unit or zone, text and categories."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from palmgp import PALMRegressor

WHEN = pd.date_range("2024-03-29", periods=60, freq="97min")
y = np.sin(np.arange(60) / 6)


def table(library, **columns):
    frame = pd.DataFrame(columns)
    if library == "pandas":
        return frame
    arrow = pytest.importorskip("pyarrow").Table.from_pandas(frame)
    if library == "pandas_on_arrow":
        return arrow.to_pandas(types_mapper=pd.ArrowDtype)
    return arrow if library == "arrow" else pytest.importorskip("polars").from_arrow(arrow)


every_library = pytest.mark.parametrize("library", ["pandas", "pandas_on_arrow", "arrow", "polars"])


@pytest.fixture(scope="module")
def in_time():
    return PALMRegressor().fit(pd.DataFrame({"when": WHEN}), y)


@every_library
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin"])
def test_an_instant_is_the_same_in_any_unit_and_zone(in_time, library, unit, zone):
    when = WHEN.as_unit(unit)
    given = table(library, when=when.tz_localize("UTC").tz_convert(zone) if zone else when)
    found = in_time.predict(given)
    assert_array_equal(found, in_time.predict(pd.DataFrame({"when": WHEN})))
    assert_allclose(found, y, atol=1e-3)


@every_library
def test_a_fit_to_days_answers_instants(library):
    days = [datetime.date(1500, 1, 1) + datetime.timedelta(5000 * i) for i in range(60)]
    model = PALMRegressor().fit(table(library, when=days), y)
    assert_allclose(model.predict(table(library, when=np.array(days, "M8[ms]"))), y, atol=1e-3)


@every_library
def test_durations_are_days_and_are_not_dates(in_time, library):
    spans = WHEN - WHEN[0]
    model = PALMRegressor().fit(table(library, when=spans.as_unit("ms")), y)
    slope = model.predict_gradient(table(library, when=spans.as_unit("ns")))[5:-5, 0]
    assert_allclose(slope, np.cos(np.arange(5, 55) / 6) / 6 * 1440 / 97, atol=0.01)
    with pytest.raises(TypeError, match="holds durations, and the model was fitted to dates"):
        in_time.predict(table(library, when=spans))


def test_dates_are_refused_where_numbers_were_fitted():
    model = PALMRegressor().fit(pd.DataFrame({"when": np.arange(60)}), y)
    with pytest.raises(TypeError, match="holds dates, and the model was fitted to numbers"):
        model.predict(pd.DataFrame({"when": WHEN}))


@every_library
@pytest.mark.parametrize("declared", [False, True])
def test_a_category_is_known_by_its_name(library, declared):
    soil = np.array(["clay", "sand", "=peat", None], dtype=object)[np.arange(60) * 7 % 4]
    shifted = y + np.array([3, -2, 0, 1])[np.arange(60) * 7 % 4]
    model = PALMRegressor().fit(pd.DataFrame({"x": np.arange(60.0), "soil": soil}), shifted)
    given = pd.Categorical(soil, ["sand", "loam", "clay", "=peat"]) if declared else soil
    assert_allclose(model.predict(table(library, x=np.arange(60), soil=given)), shifted, atol=0.02)
    assert {*model.summary()["covariates"]} == {
        "soil=clay",
        "soil=sand",
        "soil==peat",
        "soil missing",
    }


def test_rows_of_numbers_and_text_need_no_frame():
    rows = [[float(i), "ab"[i % 2]] for i in range(60)]
    model = PALMRegressor().fit(rows, y + np.arange(60) % 2)
    assert_allclose(np.diff(model.predict([[9.5, "a"], [9.5, "b"]])), 1, atol=0.01)


def test_a_design_stored_as_categories_is_still_numbers():
    levels = pd.DataFrame(np.indices((6, 5)).reshape(2, -1).T, columns=["a", "b"])
    target = np.sin(levels).sum(axis=1)
    found = PALMRegressor().fit(levels.astype("category"), target).predict(levels + 0.5)
    assert_array_equal(found, PALMRegressor().fit(levels, target).predict(levels + 0.5))


@pytest.mark.parametrize("given", [np.array(0.01), np.float32(0.25), np.ma.array(0.01)])
def test_one_noise_variance_in_any_form(given):
    X = np.arange(60.0)[:, None]
    found, expected = (PALMRegressor().fit(X, y, v).predict(X) for v in (given, float(given)))
    assert_array_equal(found, expected)
