import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import pdist
from toys import design, well

import palmgp
from palmgp import PALMRegressor
from palmgp._cli import main
from palmgp._surrogate.goals import Optimum

CUBE = [(0, 1)] * 2
X = design(14, 2)


@pytest.fixture(scope="module")
def model():
    return PALMRegressor().fit(X, well(X))


def campaign(f, goal, batches, size, **options):
    runs = design(8, 2)
    model = PALMRegressor(**options).fit(runs, f(runs))
    for _ in range(batches):
        runs = np.vstack([runs, new := model.suggest(size, goal=goal, box=CUBE)])
        model.partial_fit(new, f(new))
    return model, runs


def test_expected_improvement_is_its_integral_even_where_that_underflows():
    means = np.array([-2.0, 0.3, 1.9, 2.1, 9])
    exact = [stats.norm(mean, 2).expect(lambda y: -y, ub=0, epsabs=0) for mean in means]
    assert_allclose(Optimum(1, 0).worth(means, np.full(5, 2.0)), np.log(exact), rtol=1e-6)
    far = Optimum(-1, 0).worth(np.array([-100.0]), np.ones(1))
    assert_allclose(far, stats.norm.logpdf(100) - 2 * np.log(100), rtol=1e-6)


def test_one_run_has_the_greatest_expected_improvement_on_a_fine_grid(model):
    def improvement(places):
        mean, std = model.predict(places, return_std=True, include_noise=False)
        z = (model.predict(X).min() - mean) / std
        return std * (stats.norm.pdf(z) + z * stats.norm.cdf(z))

    grid = np.indices((201, 201)).reshape(2, -1).T / 200
    assert improvement(model.suggest(goal="min", box=CUBE)) > 0.995 * improvement(grid).max()


@pytest.mark.parametrize(("goal", "batches", "size"), [("min", 18, 1), ("max", 6, 4)])
def test_an_optimum_is_found_and_no_run_is_repeated(goal, batches, size):
    runs = campaign(lambda X: well(X) * (1 if goal == "min" else -1), goal, batches, size)[1]
    assert well(runs).min() < 1e-4
    assert pdist(runs).min() > 5e-7


def test_under_noise_and_a_warp_the_runs_gather_at_the_optimum():
    rng = np.random.default_rng(0)
    runs = campaign(lambda X: np.exp(rng.normal(5 * well(X), 0.1)), "min", 8, 4, warp="log")[1]
    assert np.median(well(runs[-16:])) < 0.05


def test_runs_for_a_contour_lie_along_it():
    model, runs = campaign(well, 0.3, 8, 4)
    assert np.median(np.abs(well(runs[-16:]) - 0.3)) < 0.01
    places = design(4000, 2, 1)
    assert np.mean((model.predict(places) < 0.3) != (well(places) < 0.3)) < 0.01


def test_a_batch_to_learn_from_is_spread_over_what_is_unknown():
    runs = design(40, 2) * [0.5, 1]
    new = PALMRegressor().fit(runs, well(runs)).suggest(6, box=CUBE)
    assert (new[:, 0] > 0.55).all()
    assert pdist(new).min() > 0.1


def test_candidates_come_back_as_their_own_rows(model):
    places = np.vstack([X, design(50, 2, 1), [[0.3, 0.3]] * 2])
    picked = model.suggest(51, goal="min", candidates=places)
    assert_array_equal(np.unique(picked, axis=0), np.unique(places[14:], axis=0))
    table = pd.DataFrame(places, index=np.arange(66) * 10)
    picked = model.suggest(5, candidates=table, box={0: (0.5, 1)})
    pd.testing.assert_frame_equal(picked, table.loc[picked.index])
    assert (picked[0] >= 0.5).all()
    with pytest.raises(ValueError, match=r"have 51 distinct places.*more candidates"):
        model.suggest(52, candidates=places)


def test_a_noisy_run_may_be_repeated():
    runs = design(10, 1).repeat(4, axis=0)
    model = PALMRegressor().fit(runs, np.random.default_rng(0).normal(runs[:, 0], 0.1))
    assert np.isin(model.suggest(3, candidates=runs), runs).all()


@pytest.mark.parametrize("covariates", [None, []])
def test_a_frame_gets_a_frame_with_its_categories_dates_and_levels(covariates):
    U = design(40, 4)
    runs = pd.DataFrame({"t": U[:, 0], "stages": (4 * U[:, 1]).astype(int)})
    runs["solvent"] = np.where(U[:, 2] < 0.5, "water", "oil")
    runs["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(30 * U[:, 3], unit="D")
    y = well(U[:, :1]) + (runs.solvent == "water") + 0.1 * (runs.stages - 2) ** 2
    model = PALMRegressor(covariates=covariates).fit(runs, y)
    new = model.suggest(3, goal="min", box={"stages": range(4), "day": "2024-01-10"})
    assert list(new) == list(runs)
    assert (new.solvent[0], new.stages[0], *set(new.day)) == ("oil", 2, pd.Timestamp("2024-01-10"))
    assert model.predict(new)[0] < 0.02
    assert set(model.suggest(4, box={"solvent": ["water"]}).solvent) == {"water"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"goal": "least"}, "'learn', 'min', 'max'"),
        ({"goal": np.nan}, "'learn', 'min', 'max'"),
        ({"box": []}, "each of the 2 inputs"),
        ({"box": [(1, 0), (0, 1)]}, "with low first"),
        ({"box": [(0, np.inf), (0, 1)]}, "finite"),
        ({"box": {"z": (0, 1)}}, "must name distinct inputs"),
        ({"box": [stats.norm(0, -1), None]}, "no quantiles"),
        ({"n": 2, "box": [0.5, 0.5]}, "widen the box"),
        ({"candidates": np.ones((3, 5))}, "features"),
    ],
)
def test_bad_arguments_are_explained(model, options, message):
    with pytest.raises(ValueError, match=message):
        model.suggest(**options)


def test_a_goal_must_suit_the_model():
    with pytest.raises(ValueError, match="not inside the target's bounds"):
        PALMRegressor(bounds=(0, 5)).fit(X, well(X)).suggest(goal=7)
    several = PALMRegressor().fit(X, np.c_[well(X), X])
    assert several.suggest(3).shape == (3, 2)
    with pytest.raises(ValueError, match="is of one output"):
        several.suggest(goal="min")


@pytest.mark.parametrize("seed", range(12))
def test_it_works_with_any_options_and_after_saving(seed, tmp_path):
    rng = np.random.default_rng(seed)
    runs = design(int(rng.choice([3, 30, 1200])), 3, seed) * [40, 1e-3, 30] + [160, 0, 0]
    y = 1e3 * (1 + well((runs - [160, 0, 0]) / [40, 1e-3, 30])) ** (seed > 0)
    every = {"warp": "log", "bounds": (0, 1e9), "covariates": [1], "lonlat": (0, 2), "trend": "gp"}
    options = {name: value for name, value in every.items() if rng.random() < 0.4}
    options |= {"expert": "linear"} if seed % 4 == 3 and len(runs) > 3 else {}
    model, goal = PALMRegressor(**options).fit(runs, y), ["learn", "min", 1200.0][seed % 3]
    new = model.suggest(4, goal=goal)
    slack = 1e-9 * np.ptp(runs, axis=0)
    # Longitudes come back from -180 to 180.
    assert ((runs.min(axis=0) - slack <= new % 360) & (new % 360 <= runs.max(axis=0) + slack)).all()
    assert pdist(new).min() > 0
    model.save(tmp_path / "a")
    assert_array_equal(palmgp.load(tmp_path / "a").set_params(n_jobs=1).suggest(4, goal=goal), new)


def test_the_command_line_closes_the_loop(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runs = pd.DataFrame(design(8, 2), columns=["gap", "angle"])
    for _ in range(6):
        runs.assign(drag=well(runs.to_numpy())).to_csv("runs.csv", index=False)
        assert main(["fit", "runs.csv", "--target", "drag", "-o", "m.palm"]) == 0
        assert (
            main(
                [
                    "suggest",
                    "m.palm",
                    "-n",
                    "4",
                    "--goal",
                    "min",
                    "--box",
                    "gap=0,1",
                    "-o",
                    "next.csv",
                ]
            )
            == 0
        )
        runs = pd.concat([runs, pd.read_csv("next.csv")])
    assert well(runs.to_numpy()).min() < 1e-3
    sites = pd.DataFrame({"name": ["007", "far", "lost"], "angle": [0.3, 5, None], "gap": 0.3})
    sites.to_csv("sites.csv", index=False)
    capsys.readouterr()
    assert main(["suggest", "m.palm", "--candidates", "sites.csv"]) == 0
    assert capsys.readouterr().out == "name,angle,gap\nfar,5.0,0.3\n"
    for flags, status, words in (
        ("--box gap=1,0", 1, "lower first"),
        ("--box gab=0,1", 1, "names no input"),
        ("--goal best", 2, "learn, min, max"),
        ("--candidates sites.csv -n 3", 1, "more candidates"),
    ):
        assert main(f"suggest m.palm {flags}".split()) == status
        assert words in capsys.readouterr().err


def test_a_batch_stays_apart_when_nothing_is_left_to_gain():
    model = PALMRegressor().fit(X, X.sum(axis=1))
    assert pdist(model.suggest(8, goal="max", box=CUBE)).min() > 0.015


def test_named_candidates_whole_categories_and_a_box_by_label():
    runs = pd.DataFrame({"a": 1e10 + X[:, 0], "b": X[:, 1], "c": pd.Categorical([10, 20] * 7)})
    model = PALMRegressor(covariates=["b", "c"]).fit(runs, well(X))
    assert set(model.suggest(6).c) <= {10, 20}
    sites = pd.DataFrame({"well": [*"pqrs"], "c": 10, "b": np.nan, "a": 1e10 + np.arange(4) / 3})
    assert set(model.suggest(2, candidates=sites, box={"a": (1e10 + 0.5, 2e10)}).well) == {*"rs"}
    with pytest.raises(ValueError, match="0 distinct places in the box"):
        model.suggest(candidates=sites, box=pd.Series({"b": (0, 1), "a": (0, 2e10)}))


def test_the_date_line_hides_no_run():
    runs = np.c_[(350 + 20 * X[:, 0]) % 360 - 180, 10 * X[:, 1]]
    model = PALMRegressor(lonlat=(0, 1)).fit(runs, well(X), noise_var=0)
    assert (np.abs(np.abs(model.suggest(5)[:, 0]) - 175) <= 5).all()
    for side in (runs[:, 0] > 0, runs[:, 0] < 0):
        with pytest.raises(ValueError, match="0 distinct places"):
            model.suggest(candidates=runs[side])
    assert model.suggest(candidates=[[175, 3], [-175, 3]], box={0: (181, 190)})[0, 0] == -175
    with pytest.raises(ValueError, match="beyond a pole"):
        model.suggest(box={1: (80, 120)})
