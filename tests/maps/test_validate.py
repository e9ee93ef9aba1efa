"""Validation of maps and rasters, from Python and from the command line."""

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("rioxarray", reason="needs the geo extra, geopandas and rioxarray")

import json

import rioxarray
import scenes
from numpy.testing import assert_allclose
from scenes import (
    EAST_OF,
    NORTH_OF,
    ROUGH,
    TRUTH,
    holed,
    survey,
)
from scipy import ndimage

import palmgp
from palmgp import PALMRegressor

run = scenes.run
RNG = np.random.default_rng(0)
ROWS = survey().assign(z=lambda rows: RNG.normal(rows.z, 1))
CHECKED = ROWS.assign(check=RNG.normal(2 * ROWS.z, 0.1))


def test_the_map_is_scored_beside_the_model_with_covariates(run):
    plain, both = palmgp.validate(ROWS, "z"), palmgp.validate(CHECKED, "z")
    assert list(plain) == ["left_out", "method", "rmse", "mae", "crps", "coverage"]
    pd.testing.assert_frame_equal(both[:6], plain)
    left_out = PALMRegressor().fit(ROWS[["y", "x"]], ROWS.z).leave_out()[0]
    assert plain.rmse[0] == pytest.approx(palmgp.metrics.rmse(ROWS.z, left_out), rel=1e-3)
    assert both.method[6] == "palmgp with covariates"
    assert both.rmse[6] < 0.2 * both.rmse[0]

    CHECKED.to_csv("a.csv", index=False)
    printed = run("validate a.csv --target z -o out.csv --plot a.png")
    assert printed.index(f"{both.rmse[0]:.4g}") < printed.index("also knows 'check'")
    assert printed.count("Fitting") == 2
    out = pd.read_csv("out.csv")
    assert_allclose(
        (out[["z_map_residual", "z_residual"]] ** 2).mean() ** 0.5, both.rmse[[0, 6]], 1e-3
    )
    printed = run("validate a.csv --target z --json")
    report = json.loads(printed[printed.index("{") :])
    assert report["map"]["held_out"]["palmgp"]["rmse"] == pytest.approx(both.rmse[0], rel=1e-3)
    assert report["held_out"]["palmgp"]["rmse"] == pytest.approx(both.rmse[6], rel=1e-3)


def test_a_raster_covariate_counts_for_the_map(run):
    scenes.save("rough.tif", ROUGH)
    rows = pd.DataFrame({"x": EAST_OF.ravel(), "y": NORTH_OF.ravel(), "z": (TRUTH + ROUGH).ravel()})
    without, with_it = (palmgp.validate(rows[::7], "z", covariates=c) for c in (None, "rough.tif"))
    assert with_it.rmse[0] < 0.2 * without.rmse[0]
    assert len(with_it) == 6


def test_several_targets_are_named():
    assert list(palmgp.validate(CHECKED, ["z", "check"]).target) == ["z"] * 6 + ["check"] * 6


def test_a_rasters_score_is_that_of_its_fill(run):
    rng = np.random.default_rng(0)
    truth = 30 * ndimage.gaussian_filter(rng.normal(size=(120, 150)), 5) + rng.normal(
        0, 0.2, (120, 150)
    )
    gaps = ndimage.gaussian_filter(rng.normal(size=truth.shape), 2.5) > 0.12
    scenes.save("a.tif", np.where(gaps, np.nan, truth))
    found = palmgp.validate("a.tif").set_index(["left_out", "method"])
    error = palmgp.metrics.rmse(
        truth[gaps], palmgp.fill_gaps(np.where(gaps, np.nan, truth))[0][gaps]
    )
    assert found.rmse["patches", "palmgp"] == pytest.approx(error, rel=0.25)
    assert 0.2 < found.rmse["cells", "palmgp"] < found.rmse["patches", "inverse distance"]
    assert found.rmse["cells", "nearest neighbour"] > 0.2 * np.sqrt(2)
    assert (np.abs(found.coverage.dropna() - 0.95) < 0.04).all()
    from_array = palmgp.validate(rioxarray.open_rasterio("a.tif"))
    assert_allclose(from_array.rmse, found.rmse)
    assert f"{found.rmse['cells', 'palmgp']:.4g}" in run("validate a.tif --plot a.png")
    assert "for tables" in run("validate a.tif -o a.csv", 2)
    with pytest.raises(ValueError, match="takes warp and bounds"):
        palmgp.validate("a.tif", expert="linear")


def test_a_stack_is_validated_with_what_it_borrows(run):
    scenes.save("a.tif", [holed(TRUTH + ROUGH), 2 * ROUGH])
    assert palmgp.validate("a.tif").rmse[0] < 0.2
