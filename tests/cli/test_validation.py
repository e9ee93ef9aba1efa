import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from surveys import flight_lines

from palmgp import PALMRegressor, metrics
from palmgp._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(table, command, status=0):
        table.to_csv("data.csv", index=False)
        found, printed = main(command.split()), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def table(wavy):
    rows = pd.DataFrame(wavy[0][:240], columns=["east", "north"]).assign(z=wavy[1][:240])
    return rows.assign(site=[f"{k % 8:03}" for k in range(240)])


def test_both_errors_stand_beside_the_plain_methods(run, table):
    table.loc[5, "z"] = np.nan
    command = "validate data.csv --target z --groups site -o out.csv --plot out.png --json"
    report, out = json.loads(run(table, command).out), pd.read_csv("out.csv")
    assert out["z_residual"].isna().tolist() == table["z"].isna().tolist()
    rows, out = table.dropna(), out.dropna()
    X, y, groups = rows[["east", "north"]].to_numpy(), rows["z"].to_numpy(), rows["site"].to_numpy()
    model = PALMRegressor().fit(X, y, groups=groups)
    assert_allclose(out["z_residual"], y - model.leave_out()[0], atol=1e-6)
    assert_allclose(out["z_gap_residual_std"], model.leave_out(groups)[1], atol=1e-6)
    assert (report["gaps"], report["gap_count"]) == ("groups", 8)

    coded = X / np.ptp(np.quantile(X, [0.02, 0.98], axis=0), axis=0)
    apart = np.where(groups[:, None] == groups, np.inf, cdist(coded, coded))
    weights = (apart <= np.sort(apart)[:, 11:12]) / apart**2
    for name, guess in (("nearest", y[apart.argmin(1)]), ("idw", weights @ y / weights.sum(1))):
        assert report["gap"][name]["rmse"] == pytest.approx(metrics.rmse(y, guess))
        assert report["held_out"]["palmgp"]["rmse"] < report["held_out"][name]["rmse"]
    assert imread("out.png").std() > 0.05


def test_without_groups_it_withholds_the_tracks_that_it_found_or_else_blocks(run, table):
    assert "blocks" in run(table, "validate data.csv --target z --inputs east,north").out
    survey = flight_lines()
    printed = run(
        pd.DataFrame(survey.X, columns=[*"xy"]).assign(z=survey.y), "validate data.csv --target z"
    )
    assert "each of 19 tracks" in printed.out
    assert "Found 19 tracks, offsets" in printed.err


def test_outliers_are_named_by_their_lines_with_the_flag_that_keeps_them(run, table):
    table.loc[10, "z"] = 40
    command = "fit data.csv --target z --inputs east,north -o model --json"
    assert "1 outlier (line 12). If they are real, give --keep-outliers" in run(table, command).err
    assert json.loads(run(table, f"{command} --keep-outliers").out)["outliers"] == 0


def test_a_row_with_no_group_is_named(run, table):
    table.loc[3, "site"] = ""
    assert (
        "line 5: 'site' is empty" in run(table, "fit data.csv --target z --groups site -o m", 1).err
    )
