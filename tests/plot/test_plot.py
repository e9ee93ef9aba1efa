import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression

from palmgp import LocalGP, PALMRegressor, SequentialBooster, metrics, plot

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ["east", "north", "depth"]


def problem(inputs, rows=200, seed=0):
    rng = np.random.default_rng(seed)
    unit = rng.random((rows, inputs))
    X = pd.DataFrame(unit * [10, 2, 1][:inputs] + [100, -1, 0][:inputs], columns=NAMES[:inputs])
    y = np.sin(5 * unit[:, 0]) + unit[:, 1:].sum(axis=1) ** 2 + rng.normal(0, 0.05, rows)
    return X, pd.Series(y, name="heat")


def small(n_experts=5):
    return PALMRegressor(LocalGP("gaussian"), n_experts=n_experts, expert_size=30)


def table(points):
    return pd.DataFrame(points, columns=NAMES[: np.shape(points)[1]])


@pytest.fixture(scope="module")
def models():
    return {inputs: small().fit(*problem(inputs)) for inputs in (1, 2, 3)}


@pytest.fixture(scope="module")
def booster():
    return SequentialBooster(small(3), max_experts=6, patience=5).fit(*problem(2))


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_band_draws_the_mean_the_intervals_and_the_data(models, ax):
    X, y = problem(1, rows=40, seed=1)
    assert plot.band(models[1], X, y, ax=ax) is ax
    ticks, drawn = ax.lines[0].get_data()
    assert_allclose(ticks[[0, -1]], [X.east.min(), X.east.max()])
    surface, new_data, dots = ax.collections
    for shape, noise in ((surface, False), (new_data, True)):
        mean, std = models[1].predict(table(ticks[:, None]), True, include_noise=noise)
        outline = shape.get_paths()[0].vertices
        edges = np.sort(outline[outline[:, 0] == ticks[77], 1])
        assert_allclose(edges, mean[77] + np.array([-1.959964, 1.959964]) * std[77], rtol=1e-6)
    assert_allclose(drawn, mean)
    assert_allclose(dots.get_offsets(), np.column_stack([X, y]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("east", "heat")
    assert not pyplot.get_fignums()


def test_the_range_is_by_default_that_of_the_training_rows(models):
    east = problem(1)[0].east
    assert_allclose(plot.band(models[1]).lines[0].get_xdata()[[0, -1]], [east.min(), east.max()])


@pytest.mark.parametrize("show", ["mean", "std"])
def test_each_pixel_of_a_surface_lies_where_it_was_predicted(booster, ax, show):
    corners = table([[102.0, -0.5], [106.0, 0.5]])
    plot.surface(booster, corners, show=show, resolution=5, ax=ax)
    (image,) = ax.images
    assert image.origin == "lower"
    assert_allclose(image.get_extent(), [101.5, 106.5, -0.625, 0.625])
    mean, std = booster.predict(table([[105.0, -0.25]]), return_std=True)
    assert_allclose(image.get_array()[1, 3], (mean if show == "mean" else std)[0])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("east", "north")
    assert image.colorbar is not None


@pytest.mark.parametrize(
    "at",
    [
        [103, 0.5, 0.2],
        {"depth": 0.2, "east": 103, 1: 0.5},
        pd.Series({"depth": 0.2, "east": 103, "north": 0.5}),
        pd.DataFrame({"depth": [0.2], "east": [103], "north": [0.5]}),
    ],
)
def test_slices_move_one_input_through_the_point(models, at):
    axes = Figure().subplots(3, 1)
    panels = plot.slices(models[3], at=at, ax=axes)
    assert list(panels) == list(axes)
    assert [panel.get_xlabel() for panel in panels] == NAMES
    for j, panel in enumerate(panels):
        ticks, drawn = panel.lines[0].get_data()
        line = np.tile([103, 0.5, 0.2], (len(ticks), 1))
        line[:, j] = ticks
        assert_allclose(drawn, models[3].predict(table(line)))


def test_slices_keep_other_inputs_at_their_median(models):
    marks = [panel.lines[1].get_xdata()[0] for panel in plot.slices(models[3], at={"north": 3})]
    middle = problem(3)[0].median()
    assert_allclose(marks, [middle.east, 3, middle.depth])


def test_slices_of_unnamed_and_constant_inputs():
    X, y = problem(3, rows=60)
    panels = plot.slices(small(2).fit(np.column_stack([X, np.zeros(60), np.full(60, 7)]), y))
    assert [panel.get_xlabel() for panel in panels] == ["x0", "x1", "x2", "x3", "x4"]
    assert panels[0].figure.axes == list(panels)
    assert panels[4].get_xlim()[0] < 7 < panels[4].get_xlim()[1]


def test_experts_of_one_input_are_weight_curves(models, ax):
    curves, centers = plot.experts(models[1], ax=ax).collections
    assert_allclose(centers.get_offsets()[:, 0], models[1].centers_[:, 0])
    assert len(curves.get_segments()) == 5
    for k, curve in enumerate(curves.get_segments()):
        assert_allclose(curve[:, 1], models[1].weights(table(curve[:, :1])).toarray()[:, k])


def test_experts_of_two_inputs_mix_colours_by_weight(booster, ax):
    corners = table([[101.0, -0.8], [108.0, 0.3]])
    plot.experts(booster, corners, ax=ax)
    weights = booster.estimator_.weights(table([[108.0, -0.8]])).toarray()[0]
    colors = np.array(matplotlib.colormaps["tab20"].colors[: len(weights)])
    assert_allclose(ax.images[0].get_array()[0, -1], weights @ colors)
    assert_allclose(ax.collections[0].get_offsets(), booster.estimator_.centers_)


def test_experts_of_more_inputs_show_average_weights(models, ax):
    X = problem(3, seed=1)[0]
    (dots,) = plot.experts(models[3], X, ax=ax).collections
    assert_allclose(dots.get_offsets(), models[3].centers_[:, :2])
    assert_allclose(dots.get_array(), models[3].weights(X).toarray().mean(axis=0))


def test_calibration_is_the_coverage_at_each_level(booster, ax):
    X, y = problem(2, seed=1)
    levels, drawn = plot.calibration(booster, X, y, ax=ax).lines[0].get_data()
    mean, std = booster.predict(X, return_std=True)
    assert_allclose(drawn, [metrics.coverage(y, mean, std, level=level) for level in levels])


def test_history_draws_the_score_only_if_rows_were_held_out(booster, ax):
    left, right = plot.history(booster, ax=ax).figure.axes
    for axes, key in ((left, "rmse"), (right, "score")):
        expected = [(entry["n_experts"], entry[key]) for entry in booster.history_]
        assert_allclose(axes.lines[0].get_xydata(), expected)
    assert left.lines[1].get_xdata()[0] == booster.estimator_.n_experts_
    cycled = SequentialBooster(small(2), max_experts=3, cycles=1).fit(*problem(1, rows=60))
    (only,) = plot.history(cycled).figure.axes
    assert_allclose(only.lines[0].get_xdata(), [2, 3, np.nan, 3])


def test_a_map_of_the_sphere_is_in_degrees_across_the_date_line(ax):
    X, y = problem(2, rows=60)
    X["east"] += 75
    plot.experts(small(4).set_params(lonlat=NAMES[:2]).fit(X, y), ax=ax)
    assert_allclose(ax.get_xlim(), [X.east.min(), X.east.max()], atol=0.03)
    assert_allclose(ax.collections[0].get_offsets()[:, 0], 180, atol=5)


def test_a_model_of_several_outputs_is_refused():
    X, y = problem(1, rows=30)
    model = small(1).fit(X, np.column_stack([y, -y]))
    for call in (plot.band, plot.slices, plot.experts, lambda m: plot.calibration(m, X, y)):
        with pytest.raises(ValueError, match="one output"):
            call(model)


def test_names_are_never_parsed_as_mathematics():
    X, y = problem(1, rows=30)
    X.columns, y.name = ["cost_$_in_$"], "gain_$_per_$"
    plot.band(small(1).fit(X, y), X, y).figure.savefig(io.BytesIO(), dpi=20)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: plot.band(m[2]), ValueError, "1 input, and this one has 2.*plot.surface"),
        (lambda m: plot.surface(m[3]), ValueError, "2 inputs, and this one has 3.*plot.slices"),
        (lambda m: plot.surface(m[2], show="var"), ValueError, "show.*'mean'"),
        (lambda m: plot.surface(m[2], resolution=1), ValueError, "resolution"),
        (lambda m: plot.surface(m[2], table([[np.nan, 0]])), ValueError, "NaN in column 'east'"),
        (lambda m: plot.band(m[1], y=[1.0]), ValueError, "y was given without X"),
        (lambda m: plot.band(m[1], table([[1.0]]), [1, 2]), ValueError, "1 rows and y has 2"),
        (lambda m: plot.band(m[1], ax=Figure()), TypeError, "one matplotlib Axes; got Figure"),
        (lambda m: plot.slices(m[3], at=[1, 2]), ValueError, "2 values and the model has 3"),
        (lambda m: plot.slices(m[3], at={"up": 1}), ValueError, "'up'.*Choose from.*'east'"),
        (lambda m: plot.slices(m[3], at=[1, np.nan, 2]), ValueError, "at has NaN"),
        (lambda m: plot.slices(m[3], ax=Figure().subplots(2)), ValueError, "2 axes.*3 inputs"),
        (lambda m: plot.history(m[1]), TypeError, "needs a SequentialBooster"),
        (lambda m: plot.history(SequentialBooster()), NotFittedError, "not fitted"),
        (lambda m: plot.experts(SequentialBooster()), NotFittedError, "not fitted"),
        (lambda m: plot.experts(PALMRegressor()), NotFittedError, "not fitted"),
        (lambda m: plot.experts(LinearRegression()), TypeError, "got LinearRegression"),
    ],
)
def test_a_mistake_is_explained_and_leaves_no_figure(models, call, error, message):
    with pytest.raises(error, match=message):
        call(models)
    assert not pyplot.get_fignums()


def test_matplotlib_loads_on_first_use_and_its_absence_names_the_extra():
    script = """
import sys, palmgp
assert "matplotlib" not in sys.modules and not hasattr(palmgp, "plots")
sys.modules["matplotlib"] = None
try:
    palmgp.plot
except ImportError as error:
    print(error)
del sys.modules["matplotlib"]
print(palmgp.plot.band.__name__)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ".[plot]" in done.stdout
    assert done.stdout.split()[-1] == "band"
