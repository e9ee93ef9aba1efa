"""Which part each column plays, and what is predicted from it."""

import io
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import palmgp
from palmgp._cli import main
from palmgp._io.tables import text
from palmgp._tabular import predicting

ROWS = 100
GAPS = np.arange(ROWS) % 10 == 3


def soil():
    rng = np.random.default_rng(0)
    x, y, clay, ph = rng.random((4, ROWS))
    use = rng.choice(["field", "wood"], ROWS)
    zinc = 5 + np.sin(3 * x) + y + 2 * clay + (use == "wood") + rng.normal(0, 0.02, ROWS)
    return pd.DataFrame({"Y": y, "X": x, "clay": clay, "pH": ph, "use": use, "zinc": zinc})


def holed(table, marker=np.nan):
    return table.assign(zinc=table["zinc"].mask(GAPS, marker))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("soil")
    soil().to_csv(folder / "a.csv", index=False)
    assert main(["fit", str(folder / "a.csv"), "--target", "zinc", "-o", str(folder / "m")]) == 0
    return folder / "m"


def test_covariates_are_those_that_help_and_are_known_and_cost_no_row_its_answer(run):
    table = holed(soil()).assign(lead=lambda rows: 2 * rows["zinc"], cd=["<0.2", *range(99)])
    table.loc[[3, 4], "clay"], table.loc[13, "use"], table.loc[5, "clay"] = np.nan, "bog", -9999
    said, out = run(table, "fill a.csv --target zinc")
    assert "Fitting 'zinc' to 'Y', 'X' on 90 rows, with the covariates 'clay', 'use'." in said
    assert "'lead': it is empty wherever the target is" in said
    assert "'cd': line 2 holds '<0.2'" in said
    assert "does not help to predict: 'pH'" in said
    assert_allclose(out["zinc_mean"][14:], soil()["zinc"][14:], atol=0.15)
    assert (out["zinc_std"][[3, 13]] > 3 * out["zinc_std"][23]).all()
    assert (abs(out["zinc_mean"] - soil()["zinc"]) <= 4 * out["zinc_std"] + 1e-9).all()


def test_flags_override_the_choice(run):
    command = "fit a.csv --target zinc -o m --json"
    assert run(soil(), f"{command} --inputs X,pH")[1]["inputs"] == ["X", "pH"]
    report = run(soil(), f"{command} --covariates pH,use")[1]
    assert report["inputs"] == ["Y", "X", "pH", "use"]
    assert set(report["covariates"]) == {"pH", "use=field", "use=wood"}


def test_a_saved_model_reports_its_effects_and_predicts_as_python_does(run, saved):
    assert "clay: " in run(soil(), f"info {saved}")[1]
    effects = run(soil(), f"info {saved} --json")[1]["covariates"]
    assert effects["clay"]["effect"] == pytest.approx(2, abs=0.05)
    asked = soil().head(4).assign(use=["wood", "field", "bog", None])
    out = run(asked, f"predict {saved} a.csv --quantiles 0.05,0.5 --exceeds 7")[1]
    mean, std = palmgp.load(saved).predict(asked[["Y", "X", "clay", "use"]], return_std=True)
    assert_allclose(out[["zinc_mean", "zinc_q0.5", "zinc_std"]].T, [mean, mean, std])
    assert_allclose(out["zinc_q0.05"], norm.ppf(0.05, mean, std))
    assert_allclose(out["zinc_exceeds_7"], norm.sf(7, mean, std), atol=1e-9)


def test_a_saved_model_answers_without_its_covariates(run, saved):
    asked = soil()[["X", "Y"]].set_axis(["Easting", "Northing"], axis=1)
    said, out = run(asked, f"predict {saved} a.csv")
    assert "not given, so they are estimated from the fitted rows: 'clay', 'use'" in said
    assert (abs(out["zinc_mean"] - soil()["zinc"]) < 4 * out["zinc_std"]).all()
    assert run(asked, f"predict {saved} --grid 3x2")[1]["zinc_mean"].count() == 6
    odd = soil().head(3).assign(clay=["<0.1", -9999, None])
    expected = run(odd.assign(clay=None), f"predict {saved} a.csv")[1]["zinc_mean"]
    assert_allclose(run(odd, f"predict {saved} a.csv")[1]["zinc_mean"], expected)


def inputs(run, table, flags=""):
    report = run(table, f"fit a.csv --target zinc -o m --json {flags}")[1]
    return [name for name in report["inputs"] if name not in (report["covariates"] or ())]


def test_without_coordinates_a_column_with_many_gaps_is_a_covariate(run):
    table = holed(soil())[["X", "Y", "clay", "zinc"]].rename(columns={"X": "a", "Y": "b"})
    table.loc[::3, "clay"] = np.nan
    said, out = run(table, "fill a.csv --target zinc")
    assert "to 'a', 'b' on 90 rows, with the covariates 'clay'" in said
    assert out["zinc_mean"].notna().all()


def test_what_tells_the_rows_of_a_site_apart_is_near(run):
    cores = soil().loc[np.arange(40) // 4, ["X", "Y", "zinc"]].assign(hole=np.arange(40) // 4)
    cores = cores.assign(hole="H" + cores["hole"].astype(str), depth=np.arange(40) % 4 * 1.5)
    assert inputs(run, cores.assign(zinc=cores["zinc"] + cores["depth"])) == ["X", "Y", "depth"]


def test_a_time_with_gaps_beside_coordinates_costs_no_row_its_answer(run):
    table = holed(soil())[["X", "Y", "zinc"]].assign(date=pd.date_range("2024", periods=ROWS))
    assert inputs(run, table.head(40)) == ["X", "Y", "date"]
    table.loc[3, "date"] = None
    assert run(table.head(40), "fill a.csv --target zinc")[1]["zinc_mean"].notna().all()


def test_an_unreadable_date_stops_the_command_only_if_sites_repeat(run):
    table = soil()[["X", "Y", "zinc"]].head(12).assign(date=["unknown", *["2024-01-31"] * 11])
    assert inputs(run, table) == ["X", "Y"]
    assert "is not a date" in run(pd.concat([table] * 2), "fit a.csv --target zinc -o m", 1)[0]


def test_degrees_are_preferred_to_eastings_of_several_zones(run):
    table = soil()[["X", "Y", "zinc"]].head(12).eval("lon = X + 9\nlat = Y + 48")
    table = table.rename(columns={"X": "Easting", "Y": "Northing"})
    assert inputs(run, table.assign(zone=32)) == ["Easting", "Northing"]
    assert inputs(run, table.assign(zone=[32, 33] * 6)) == ["lon", "lat"]


def test_whole_degrees_are_not_fitted_without_their_minutes(run):
    names = ["lon_deg", "lon_min", "lat_deg", "lat_min", "zinc"]
    table = pd.DataFrame(np.random.default_rng(0).integers(0, 60, (12, 5)), columns=names)
    assert "degrees and minutes apart" in run(table, "fit a.csv --target zinc -o m", 1)[0]


def test_a_time_in_several_columns_is_read_again_in_any_form(run):
    when = pd.date_range("1965-01-25", periods=60, freq="h")
    level = np.sin(np.arange(60) / 4)
    table = pd.DataFrame({"Date": when.strftime("%d-%b-%y"), "Time": when.strftime("%H:%M")})
    assert (
        "Read 'Date' + 'Time' as one time"
        in run(table.assign(v=level), "fit a.csv --target v -o m")[0]
    )
    parts = {"year": when.year, "month": when.month, "day": when.day, "hour": when.hour}
    for asked in (table, pd.DataFrame(parts), pd.DataFrame({"stamp": when})):
        assert_allclose(run(asked, "predict m a.csv")[1]["v_mean"], level, atol=0.01)


def test_points_in_another_system_are_moved_to_the_model_s(run):
    table = soil().head(30)
    lon, lat = 9 + table["X"], 48 + table["Y"]
    east, north = 6378137 * np.radians(lon), 6378137 * np.arctanh(np.sin(np.radians(lat)))

    def points(system, *axes):
        shapes = [f"SRID={system};POINT ({x} {y})" for x, y in zip(*axes, strict=True)]
        return pd.DataFrame({"shape": shapes, "zinc": table["zinc"]})

    assert "(on the sphere)" in run(points(4326, lon, lat), "fit a.csv --target zinc -o m")[0]
    own, other = (
        run(asked, "predict m a.csv")[1]["zinc_mean"]
        for asked in (points(4326, lon, lat), points(3857, east, north))
    )
    assert_allclose(own, other)


def test_codes_are_gaps_unless_the_user_says_otherwise(run):
    table = holed(soil(), 9999)[["X", "Y", "zinc"]].head(40)
    said, out = run(table, "fill a.csv --target zinc")
    assert "Took 9999 in 'zinc' for a gap (4 rows, first at line 5)" in said
    assert out["zinc_mean"].max() < 11
    assert run(table, "fill a.csv --target zinc --nodata none")[1]["zinc_mean"].max() == 9999
    run(table.replace(9999, "ND"), "fit a.csv --target zinc --nodata ND -o m")
    assert run(table.replace(9999, "ND"), "score m a.csv --json")[1]["rows"] == 36


@pytest.mark.parametrize("flags", ["", "--inputs lon,lat"])
def test_0_0_is_no_place_when_it_is_far_from_all_the_others(run, flags):
    table = soil().head(20)
    table = pd.DataFrame({"lon": 9 + table["X"], "lat": 48 + table["Y"], "zinc": table["zinc"]})
    table.loc[2, ["lon", "lat"]] = 0
    command = f"fit a.csv --target zinc -o m --json {flags}"
    said, report = run(table, command)
    assert "Took 0, 0 for an unknown place (1 row, first at line 4)" in said
    assert report["ranges"]["lat"][0] > 48
    assert run(table, f"{command} --nodata none")[1]["ranges"]["lat"][0] == 0
    assert run(table.mask(table > 0, table - [9, 48, 0]), command)[1]["rows_fitted"] == 20


def test_degrees_west_without_a_sign_are_pointed_out(run):
    table = soil().head(9)[["X", "Y", "zinc"]].set_axis(["Lon (W)", "Lat (N)", "zinc"], axis=1)
    assert "degrees west should be negative" in run(table, "fit a.csv --target zinc -o m")[0]


def test_negative_predictions_name_the_flags_that_prevent_them(run):
    rain = np.maximum(np.sin(np.arange(60) / 3), 0)
    table = pd.DataFrame({"t": np.arange(60), "rain": np.where(np.arange(60) % 7 == 3, None, rain)})
    command = "fill a.csv --target rain --quantiles 0.01 --exceeds 0.5"
    assert "fit with --bounds 0, or with --warp auto" in run(table, command)[0]
    for flag in ("--bounds 0,", "--warp sqrt"):
        said, out = run(table, f"{command} {flag}")
        assert "never negative" not in said
        assert out["rain_q0.01"].min() == 0
        assert out["rain_exceeds_0.5"].round().tolist() == (rain > 0.5).tolist()


@pytest.mark.parametrize(
    ("marker", "flags", "status", "message"),
    [
        (0, "--warp log", 1, "line 5, column 'zinc': '0.0' has no logarithm"),
        (-0.5, "--warp sqrt", 1, "line 5, column 'zinc': '-0.5' is negative"),
        (-0.5, "--bounds 0,", 1, "line 5, column 'zinc': '-0.5' is below --bounds"),
        (12, "--bounds ,11", 1, "line 5, column 'zinc': '12.0' is above --bounds"),
        (-200, "", 1, "If it marks gaps, give --nodata -200"),
        (7, "--lonlat lat,lon", 1, "Give --lonlat lon,lat"),
        (7, "--covariates zinc", 1, "named twice"),
        (7, "--bounds 0", 2, "LOW,HIGH"),
        (7, "--bounds 9,1", 2, "lower bound comes first"),
        (7, "--quantiles 5,95", 2, "between 0 and 1"),
        (7, "--exceeds nan", 2, "a number"),
    ],
)
def test_a_refusal_names_the_line_and_the_flag(run, marker, flags, status, message):
    table = holed(soil(), marker).rename(columns={"X": "lon", "Y": "lat"})
    assert message in run(table, f"fill a.csv --target zinc {flags}", status)[0]


def test_a_narrow_console_prints_any_name(run, monkeypatch):
    soil().head(20)[["X", "zinc"]].rename(columns={"zinc": "цинк"}).to_csv("b.csv", index=False)
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["fit", "b.csv", "--target", "2", "-o", "m"]) == 0
    assert rb"\u0446" in console.buffer.getvalue()


def test_sigterm_leaves_no_partial_file(run, saved, monkeypatch):
    usual, calls = predicting.predict, []

    def predict(*arguments):
        if calls:
            assert len([*Path().iterdir()]) == 2
            signal.raise_signal(signal.SIGTERM)
        calls.append(1)
        return usual(*arguments)

    monkeypatch.setattr(text, "CHUNK_ROWS", 50)
    monkeypatch.setattr(predicting, "predict", predict)
    run(soil(), f"predict {saved} a.csv -o out.csv", 143)
    assert [path.name for path in Path().iterdir()] == ["a.csv"]
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
