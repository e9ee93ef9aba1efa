import errno
import io
import json
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal

import palmgp
from palmgp import PALMRegressor, _cli, metrics
from palmgp._base import extras
from palmgp._cli import main, terrain
from palmgp._io.tables import text
from palmgp._tabular import predicting

GAPS = np.arange(120) % 7 == 3


def survey():
    east, north = (axis.ravel() for axis in np.meshgrid(np.arange(12) / 2, np.arange(10) / 4))
    depth = np.sin(east) + north**2 + np.random.default_rng(0).normal(0, 0.01, 120)
    return pd.DataFrame({"east": east, "north": north, "depth": depth})


def read(source):
    return pd.read_csv(source)


@pytest.fixture(scope="module")
def model():
    rows = survey()[~GAPS]
    return PALMRegressor().fit(rows[["east", "north"]], rows["depth"])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, model):
    """Runs a command in a folder that holds data.csv and a model of it, and returns its output."""
    monkeypatch.chdir(tmp_path)
    survey().assign(depth=survey()["depth"].mask(GAPS)).to_csv("data.csv", index=False)
    model._save("model", {"target": "depth", "ranges": [[0, 5.5], [0, 2.25]]})

    def run(command, status=0):
        found, printed = main(command.split()), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def test_fill_keeps_the_rows_and_matches_python(run, model, tmp_path):
    printed = run("fill data.csv --target DEPTH")
    own = [line.rsplit(",", 2)[0] for line in printed.out.splitlines()]
    assert own == (tmp_path / "data.csv").read_text().splitlines()
    out = read(io.StringIO(printed.out))
    mean, std = model.predict(out[["east", "north"]], return_std=True)
    assert_allclose(out["depth_mean"], np.where(GAPS, mean, out["depth"]))
    assert_allclose(out["depth_std"], np.where(GAPS, std, 0))
    assert "17 rows with no 'depth' (first at line 5)" in printed.err


def test_fill_answers_in_the_file_s_own_dialect(run, tmp_path):
    clean = (tmp_path / "data.csv").read_text()
    european = str.maketrans(",.", ";,")
    (tmp_path / "eu.csv").write_text(clean.translate(european))
    expected = run("fill data.csv --target depth").out.translate(european)
    assert run("fill eu.csv --target depth").out == expected


def test_default_inputs_leave_out_what_cannot_help_and_say_why(run):
    table = read("data.csv")
    extra = {
        "n": (range(1, 121), "numbers the rows"),
        "site_id": (np.arange(120) * 7 % 50, "identifier"),
        "zip": ([f"{i * 37 % 900:05}" for i in range(120)], "identifier"),
        "who": ("Ann", "text"),
        "year": (2024, "constant"),
        "spare": (None, "empty"),
        "error": (table["depth"] / 10, "wherever the target"),
    }
    table.assign(**{name: cells for name, (cells, _) in extra.items()}).to_csv("wide.csv")
    printed = run("fill wide.csv --target depth -o out.csv --json")
    report = json.loads(printed.out)
    assert report["inputs"] == ["east", "north"]
    assert (report["rows"], report["rows_fitted"], report["rows_filled"]) == (120, 103, 17)
    assert report["left_out"]["column 1"] == "it has no name"
    for name, (_, reason) in extra.items():
        assert reason in report["left_out"][name]
        assert f"Left out the column {name!r}" in printed.err


def test_a_counter_is_the_input_when_there_is_no_other(run):
    pd.DataFrame({"step": range(30), "y": np.sin(np.arange(30) / 4)}).to_csv("s.csv", index=False)
    assert json.loads(run("fit s.csv --target y -o m --json").out)["inputs"] == ["step"]


@pytest.mark.parametrize("suffix", ["csv", "tsv.gz", "parquet", "xlsx"])
def test_predict_matches_columns_by_name_across_chunks(run, model, monkeypatch, suffix):
    monkeypatch.setattr(text, "CHUNK_ROWS", 50)
    rows = survey()[["east", "north"]]
    asked = pd.DataFrame({"North": rows["north"], "note": "a", "EAST": rows["east"].mask(GAPS)})
    asked.to_csv("new.csv", index=False)
    assert "No prediction for 17 rows" in run(f"predict model new.csv -o out.{suffix}").err
    readers = {"parquet": pd.read_parquet, "xlsx": pd.read_excel, "tsv.gz": pd.read_table}
    out = readers.get(suffix, read)(f"out.{suffix}")
    assert list(out) == ["North", "note", "EAST", "depth_mean", "depth_std"]
    assert_array_equal(out["EAST"], asked["EAST"])
    assert_allclose(out["depth_mean"], np.where(GAPS, np.nan, model.predict(rows)))


def test_a_grid_spans_the_fitted_ranges(run, model):
    run("fit data.csv --target depth -o fitted")
    out = read(io.StringIO(run("predict fitted --grid 3x2").out))
    assert out["east"].tolist() == [0, 2.75, 5.5] * 2
    assert out["north"].tolist() == [0] * 3 + [2.25] * 3
    assert_allclose(out["depth_mean"], model.predict(out[["east", "north"]]))


def test_a_model_remembers_dates_and_nodata(run, tmp_path):
    days = pd.date_range("2024-01-01", periods=41)
    level = np.where(np.arange(41) == 20, -9999, np.sin(np.arange(41) / 6))
    pd.DataFrame({"day": days, "level": level}).to_csv("s.csv", index=False)
    assert "give --nodata -9999" in run("fit s.csv --target level -o m").err
    run("fit s.csv --target level --nodata -9999 -o m")
    assert "day 2024-01-01 to 2024-02-10" in run("info m").out
    assert json.loads(run("score m s.csv --json").out)["rows"] == 40
    out = read(io.StringIO(run("predict m --grid 3").out))
    assert pd.to_datetime(out["day"]).tolist() == list(days[::20])
    assert_allclose(out["level_mean"], np.sin(np.array([0, 20, 40]) / 6), atol=0.01)


def test_score_matches_the_metrics(run, model):
    rows = survey()[GAPS]
    rows.to_csv("test.csv", index=False)
    report = json.loads(run("score model test.csv --json").out)
    mean, std = model.predict(rows[["east", "north"]], return_std=True)
    assert report["rmse"] == pytest.approx(metrics.rmse(rows["depth"], mean))
    assert report["crps"] == pytest.approx(metrics.crps(rows["depth"], mean, std))


def test_a_model_from_python_needs_no_notes_or_names(run):
    rows = survey().to_numpy()
    bare = PALMRegressor().fit(rows[:, :2], rows[:, 2])
    bare.save("bare")
    assert "--inputs" in run("predict bare data.csv", 1).err
    assert "--target" in run("score bare data.csv", 1).err
    assert "table of points" in run("predict bare --grid 2x2", 1).err
    out = read(io.StringIO(run("predict bare data.csv --inputs east,north").out))
    assert_allclose(out["y_mean"], bare.predict(rows[:, :2]))
    assert json.loads(run("score bare data.csv --target depth --json").out)["rmse"] < 0.02
    assert json.loads(run("info bare --json").out)["inputs"] == ["x0", "x1"]


@pytest.mark.parametrize(
    "notes", [{"target": 1}, {"dates": ["when"]}, {"ranges": [[0, 1]]}, {"nodata": "none"}]
)
def test_notes_that_do_not_match_the_model_are_refused(run, model, notes):
    model._save("odd", notes)
    assert "damaged" in run("info odd", 1).err


def test_a_model_of_several_outputs_from_python_predicts_each(run):
    rows = survey().to_numpy()[:20]
    PALMRegressor().fit(rows[:, :1], rows[:, 1:]).save("two")
    found = pd.read_csv(io.StringIO(run("predict two data.csv --inputs east").out))
    expected = palmgp.load("two").predict(found[["east"]].to_numpy())
    assert_allclose(found[["y0_mean", "y1_mean"]], expected, rtol=1e-5)


def test_flags_reach_the_estimator(run):
    survey().assign(v=np.linspace(0.01, 0.1, 120)).to_csv("v.csv", index=False)
    flags = "--kernel matern32 --n-experts 4 --expert-size 40 --power 3 --seed 2"
    run(f"fit v.csv --target depth -o m --noise-var v --lonlat EAST,north {flags}")
    rows = read("v.csv")
    X, options = rows[["east", "north"]], {"n_experts": 4, "expert_size": 40, "power": 3}
    expected = PALMRegressor(palmgp.LocalGP("matern32"), lonlat=(0, 1), random_state=2, **options)
    expected.fit(X, rows["depth"], noise_var=rows["v"])
    assert_allclose(palmgp.load("m").predict(X), expected.predict(X))


def test_boost_grows_the_model(run):
    run("fit data.csv --target depth -o m --boost 7 --expert linear --expert-size 20")
    assert palmgp.load("m").n_experts_ == 7


def test_experts_are_listed(run):
    assert run("experts").out.split() == palmgp.available_experts()


@pytest.mark.parametrize(
    "command",
    [
        "fill data.csv --target depth",
        "fill data.csv --target depth --inputs east",
        "fit more.csv --target depth -o m",
        "predict model --grid 2x2",
    ],
)
def test_pictures_are_drawn(run, command):
    survey().assign(wind=np.arange(120) % 11).to_csv("more.csv", index=False)
    run(f"{command} --plot picture.png")
    assert imread("picture.png").std() > 0.05


def test_the_demo_scores_and_draws(run, monkeypatch):
    corner = terrain.load_elevation()[:30, :30]
    monkeypatch.setattr(terrain, "load_elevation", lambda: corner)
    monkeypatch.setattr(terrain, "HOLES", {3: 2})
    _, cells, rmse, *_ = run("demo").out.splitlines()[-1].split()
    assert cells == "50"
    assert float(rmse) < corner.std() / 2
    assert imread("demo.png").std() > 0.05
    Path("survey.csv").write_text("mine")
    assert "Kept the survey.csv" in run("demo").err
    assert Path("survey.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("fill data.csv --target dpth", 1, "columns are 'east', 'north', 'depth'"),
        ("fill data.csv --target depth --inputs depth", 1, "named twice"),
        ("fill data.csv --target depth -o data.csv", 1, "would replace data.csv"),
        ("fill data.csv --target depth -o out.xls", 2, "must end in"),
        ("fill data.csv --target depth -o no/out.csv", 2, "does not exist"),
        ("fill data.csv --target depth --json", 2, "Add -o"),
        ("fill data.csv --target depth --expert nope", 1, "no expert named"),
        ("fill data.csv --target depth --lonlat east", 1, "two columns"),
        ("fill data.csv --target depth --power much", 2, "--power"),
        ("fill data.csv --target depth --encoding nope", 2, "unknown"),
        ("fill absent.csv --target depth", 2, "does not exist"),
        ("fit data.csv --target depth -o out.csv", 2, "not a table"),
        ("predict model", 2, "either DATA or --grid"),
        ("predict model --grid 5", 1, "a count for each"),
        ("predict model --grid 0x5", 2, "positive count"),
        ("predict data.csv model", 1, "data.csv"),
    ],
)
def test_a_mistake_gets_a_message(run, command, status, message):
    printed = run(command, status)
    assert message in printed.err
    assert not printed.out


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.xlsx"])
def test_a_late_failure_leaves_the_old_output(run, monkeypatch, tmp_path, name):
    monkeypatch.setattr(text, "CHUNK_ROWS", 50)
    with open("data.csv", "a") as file:
        file.write("oops,1,1\n")
    (tmp_path / name).write_text("precious")
    assert "line 122, column 'east'" in run(f"predict model data.csv -o {name}", 1).err
    assert (tmp_path / name).read_text() == "precious"
    assert {path.name for path in tmp_path.iterdir()} == {"data.csv", "model", name}


def test_ctrl_c_is_quiet(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(predicting, "predict", interrupt)
    assert run("predict model data.csv", 130) == ("", "")


def test_a_table_can_be_piped_in(run, monkeypatch):
    with open("data.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert run("predict model -").out == run("predict model data.csv").out


def test_a_closed_pipe_is_quiet(run):
    command = [sys.executable, "-m", "palmgp", "predict", "model", "--grid", "300x300"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"east,north,depth_mean,depth_std\n"
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


def test_windows_has_its_own_errors_for_a_closed_pipe_and_an_open_file(run, monkeypatch):
    def fail(error):
        return mock.Mock(side_effect=error)

    Path("out.csv").write_text("precious")
    locked = PermissionError(errno.EACCES, "Access is denied", ".part", None, "out.csv")
    with mock.patch.object(Path, "replace", fail(locked)):
        assert "Error: out.csv: Access" in run("predict model data.csv -o out.csv", 1).err
    with mock.patch.object(Path, "open", fail(locked)):
        assert "out.csv is locked" in run("predict model data.csv -o out.csv", 2).err
    assert Path("out.csv").read_text() == "precious"
    monkeypatch.setattr(_cli, "_run", fail(OSError(errno.EINVAL, "Invalid argument")))
    monkeypatch.setattr(_cli, "os", mock.Mock())
    monkeypatch.setattr(_cli, "sys", mock.Mock(platform="win32"))
    assert run("predict model data.csv", 141) == ("", "")


def test_a_missing_extra_names_its_install_command(run, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    assert 'pip install ".[cli]"' in run("--help", 1).err


def test_the_satellite_s_clouds_are_filled(run, shared, tmp_path):
    source, out = shared / "data" / "satellite_with_gaps.csv.gz", tmp_path / "out.csv"
    assert main(["fill", str(source), "--target", "Temp", "-o", str(out)]) == 0
    filled, truth = read(out), np.load(shared / "data" / "satellite.npz")
    assert len(filled) == 150_000
    assert filled["Temp_mean"].notna().all()
    test = pd.DataFrame(truth["X_test"], columns=["Lon", "Lat"]).round(5)
    mean = test.merge(filled.round({"Lon": 5, "Lat": 5}), how="left")["Temp_mean"]
    assert metrics.rmse(truth["y_test"], mean) < 1.6
