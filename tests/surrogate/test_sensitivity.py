import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.testing import assert_allclose
from scipy import stats
from toys import FIRST, TOTAL, design, ishigami

from palmgp import PALMRegressor, plot
from palmgp._cli import main

CUBE = [(0, 1)] * 3


@pytest.fixture(scope="module")
def model():
    return PALMRegressor().fit(X := design(300, 3), ishigami(X))


def test_the_indices_are_those_of_the_closed_form(model):
    found = model.sensitivity(CUBE)
    assert_allclose([found["first"], found["total"]], [FIRST, TOTAL], atol=0.01)
    assert max(found["first_std"].max(), found["total_std"].max()) < 0.01


def test_with_few_runs_their_errors_own_up():
    scores = []
    for seed in range(5):
        found = PALMRegressor().fit(X := design(100, 3, seed), ishigami(X)).sensitivity(CUBE)
        for name, truth in (("first", FIRST), ("total", TOTAL)):
            scores += [*(found[name] - truth) / found[f"{name}_std"]]
    assert 0.3 < np.median(np.abs(scores)) < 1.5


def test_distributions_held_inputs_a_warp_and_several_outputs():
    X = design(60, 3) * 4 - 2
    box = [stats.norm(0, 0.3), stats.norm(0, 0.5), 1]
    found = PALMRegressor(warp="log").fit(X, np.exp(np.c_[X.sum(axis=1), X[:, 0]])).sensitivity(box)
    # A product of lognormals, in the units of y.
    each, whole = np.expm1([0.09, 0.25, 0]), np.expm1(0.34)
    assert_allclose(found["first"].T, [each / whole, [1, 0, 0]], atol=0.01)
    assert_allclose(found["total"][:, 0], [*(1 - each[1::-1] / whole), 0], atol=0.01)


def test_a_category_has_an_index_and_an_empty_box_is_refused():
    runs = pd.DataFrame({"x": design(40, 1)[:, 0], "kind": ["a", "b"] * 20})
    model = PALMRegressor().fit(runs, runs.x + (runs.kind == "b"))
    assert_allclose(model.sensitivity({"x": (0, 1)})["first"], [0.25, 0.75], atol=0.01)
    assert len(plot.main_effects(model, ax=Figure().subplots(1, 2))[1].get_xticks()) == 2
    with pytest.raises(ValueError, match="No input varies"):
        model.sensitivity([0.5, "a"])


def test_the_pictures_show_the_indices_and_the_main_effects(model):
    ax = plot.sensitivity(model, CUBE, ax=Figure().add_subplot())
    assert_allclose([bar.get_width() for bar in ax.patches], TOTAL[::-1] + FIRST[::-1], atol=0.01)
    x, effect = plot.main_effects(model, CUBE, ax=Figure().subplots(1, 3))[1].lines[0].get_data()
    assert_allclose(effect, 7 * np.sin(2 * np.pi * x) ** 2, atol=0.1)


def test_the_command(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model.save("m.palm")
    assert main(["sensitivity", "m.palm", "--plot", "a.png"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("x0     0.31")
    assert imread("a.png").std() > 0.05
    assert main(["sensitivity", "m.palm", "--box", "x0=0.5", "--json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["first"], [0, 1, 0], atol=0.01)


def test_a_switch_is_not_a_range_and_a_constant_has_no_indices():
    runs = pd.DataFrame({"x": design(30, 1)[:, 0], "on": np.arange(30) % 2 == 0})
    found = PALMRegressor().fit(runs, np.c_[runs.x + runs.on, np.full(30, 3)]).sensitivity()
    assert_allclose(found["total"].T, [[0.25, 0.75], [0, 0]], atol=0.02)
