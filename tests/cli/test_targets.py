"""Targets with cells that give only a limit, and several targets at once."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

import palmgp

ROWS = 120


def samples():
    rng = np.random.default_rng(0)
    x, y = rng.random((2, ROWS)) * 1000
    cheap = np.sin(x / 110) + np.cos(y / 130)
    lead = np.exp(rng.normal(cheap, 0.1)).round(3)
    return pd.DataFrame({"x": x, "y": y, "lead": lead, "probe": rng.normal(cheap, 0.02)})


def reported(lead, below="<0.5", above=">4"):
    return lead.astype(object).mask(lead < 0.5, below).mask(lead > 4, above)


def test_cells_that_give_a_limit_are_censored_and_estimated(run):
    table = samples().drop(columns="probe")
    low, high = table.lead < 0.5, table.lead > 4
    given = table.assign(lead=reported(table.lead))
    said, filled = run(given, "fill a.csv --target lead --warp log --quantiles 0.1,0.9 --exceeds 4")
    assert f"Took {low.sum() + high.sum()} cells of 'lead' for censored" in said
    assert_array_equal(filled.lead, given.lead.astype(str))
    assert filled["lead_q0.9"][low].max() <= 0.5 < 4 <= filled["lead_q0.1"][high].min()
    assert_array_equal(filled.lead_exceeds_4, high)
    assert (filled["lead_q0.1"] < filled.lead_mean)[low | high].all()
    assert np.std(np.log(filled.lead_mean / table.lead)[low]) < 0.7 * np.std(
        np.log(table.lead[low])
    )

    run(given, "fit a.csv --target lead --warp log -o model")
    X, sides = table[["x", "y"]], high.astype(int) - low
    direct = palmgp.PALMRegressor(warp="log").fit(X, table.lead.clip(0.5, 4), censored=sides)
    assert_allclose(palmgp.load("model").predict(X), direct.predict(X), rtol=1e-6)
    report = run(given, "validate a.csv --target lead --warp log --json --plot a.png")[1]
    assert report["held_out"]["palmgp"]["rmse"] < report["held_out"]["idw"]["rmse"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_limits_in_other_spellings_and_formats(run, suffix):
    table = samples()[:40].drop(columns="probe")
    given = table.assign(lead=reported(table.lead, "≤ 0.5", "More than 4"))
    if suffix == "csv":
        given.astype(str).replace(r"\.", ",", regex=True).to_csv("b.csv", sep=";", index=False)
    elif suffix == "xlsx":
        given.to_excel("b.xlsx", index=False)
    else:
        given.astype({"lead": str}).to_parquet("b.parquet")
    run(table, f"fit b.{suffix} --target lead -o model")
    rows = palmgp.load("model")._output.rows or palmgp.load("model")._model.ledger
    assert_allclose(rows.y, table.lead.clip(0.5, 4))
    assert_array_equal(rows.censored, (table.lead > 4).astype(int) - (table.lead < 0.5))
    run(table, f"fill b.{suffix} --target lead -o filled.parquet")
    assert (pd.read_parquet("filled.parquet").lead == "More than 4").any()


def test_a_limit_that_is_not_given_stops_the_command(run):
    table = samples()
    said = run(table.assign(lead=reported(table.lead, "<LOD")), "fill a.csv --target lead", 1)[0]
    assert "'<LOD' is not a number" in said


def test_a_dear_target_borrows_from_a_cheap_one(run):
    table, is_dear = samples(), np.arange(ROWS) < 15
    table["lead"] = 2 * np.log(table.lead)
    given = table.assign(lead=table.lead.where(is_dear), probe=table.probe.mask(is_dear))
    said, filled = run(given, "fill a.csv --target lead,probe --plot a.png")
    assert "Borrowed from 'probe' for 'lead'" in said
    assert np.std(filled.lead_mean - table.lead) < 0.3
    assert np.std(filled.probe_mean - table.probe) < 0.1

    reports = run(given, "fit a.csv --target lead,probe -o model --json")[1]
    assert [(own["target"], own["rows_fitted"]) for own in reports] == [
        ("lead", 15),
        ("probe", 105),
    ]
    predicted = run(table, "predict model a.csv")[1]
    assert_allclose(predicted.lead_mean[15:], filled.lead_mean[15:])
    assert_allclose(predicted.probe_mean[:15], filled.probe_mean[:15])
    assert run(table, "score model a.csv --target probe --json")[1]["rmse"] < 0.1
    assert len(run(table, "info model --json")[1]) == 2
    run(given, "validate a.csv --target lead,probe -o left.csv")
    assert_array_equal(pd.read_csv("left.csv").lead_residual.notna(), is_dear)
    said = run(given, "grid a.csv --target lead,probe --cell 50 -o map.tif")[0]
    assert "The map is of 'lead', the first target" in said
    with rasterio.open("map.tif") as raster:
        found = [cell[0] for cell in raster.sample(table[["x", "y"]].to_numpy())]
    assert np.std(found - table.lead) < 0.4


def test_a_name_with_a_comma_is_one_target(run):
    table = samples()[:30].rename(columns={"lead": "lead,probe"})
    assert run(table, "fit a.csv --target lead,probe -o model --json")[1]["target"] == "lead,probe"
