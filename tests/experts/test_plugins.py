"""Discovery, and what happens when a plugin is faulty."""

import sys
import traceback
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from palmgp import Expert, LocalGP, PALMRegressor, available_experts
from palmgp.testing import check_expert


class Plane(Expert):
    """A sound expert, which the faulty ones below each spoil in one way."""

    def fit(self, X, y, context):
        self.slopes = np.linalg.lstsq(np.column_stack([np.ones(len(X)), X]), y, rcond=None)[0]
        self.noise = context.noise_var
        return self

    def predict(self, X):
        return self.spoil(X, self.slopes[0] + X @ self.slopes[1:], np.full(len(X), self.noise))

    def spoil(self, X, mean, variance):
        return mean, variance


def faulty(**methods):
    name = f"Faulty{len(globals())}"
    globals()[name] = type(name, (Plane,), methods)
    return globals()[name]()


def spoiled(change):
    return faulty(spoil=lambda self, *results: change(*results))


def fitted_then(action):
    def fit(self, X, y, context):
        Plane.fit(self, X, y, context)
        action(self, X)
        return self

    return faulty(fit=fit)


@pytest.mark.parametrize(
    ("expert", "rule"),
    [
        (faulty(fit=lambda *_: None), "fit returns self"),
        (spoiled(lambda X, m, v: m), "results are valid"),
        (spoiled(lambda X, m, v: (m[:, None], v)), "results are valid"),
        (spoiled(lambda X, m, v: (m, -v)), "results are valid"),
        (spoiled(lambda X, m, v: (np.where(abs(m) > 99, np.nan, m), v)), "results are valid"),
        (fitted_then(lambda self, X: X.fill(0)), "arguments are left unchanged"),
        (
            fitted_then(lambda self, X: setattr(self, "noise", np.random.default_rng().random())),
            "repeatable",
        ),
        (spoiled(lambda X, m, v: (m + 0.01 * m.mean(), v)), "independent of their batch"),
        (spoiled(lambda X, m, v: (m + 1e-3 * (X[:, 0] > 0.3), v)), "continuous"),
        (spoiled(lambda X, m, v: (m, v * (1 + 0.01 * (X[:, 0] > 0.3)))), "continuous"),
        (spoiled(lambda X, m, v: (-m, v)), "learns"),
        (spoiled(lambda X, m, v: (m, v / 100)), "learns"),
        (fitted_then(lambda self, X: 1 / float(X[:, 0].std())), "degenerate"),
        (fitted_then(lambda self, X: setattr(self, "link", lambda: 0)), "pickled"),
        (faulty(correlation=lambda self, X: np.full(len(X), 2.0)), "correlation"),
        (faulty(gradient=lambda self, X: (0 * X, 0 * X)), "gradient"),
        (faulty(get_state=lambda self: {"slopes": self.slopes}), "state"),
    ],
)
def test_check_expert_names_each_broken_rule(expert, rule):
    with pytest.raises(AssertionError, match=f"Faulty.* breaks the rule '[^']*{rule}"):
        check_expert(expert)


def test_check_expert_accepts_a_sound_expert_with_a_gradient():
    assert check_expert(faulty(gradient=lambda self, X: (0 * X + self.slopes[1:], 0 * X))) is None


@pytest.mark.parametrize(
    ("expert", "error", "message"),
    [
        (faulty(fit=lambda *_: None), TypeError, "must return self from fit"),
        (faulty(fit=lambda *_: 1 / 0), RuntimeError, "failed in fit: ZeroDivisionError"),
        (spoiled(lambda X, m, v: m), TypeError, r"must return \(mean, variance\)"),
        (spoiled(lambda X, m, v: (m, 1.0)), ValueError, r"variance of shape \(\)"),
        (spoiled(lambda X, m, v: (m, v * np.nan)), ValueError, "variance that is NaN"),
        (spoiled(lambda X, m, v: (m, -v)), ValueError, "variance that is negative"),
        (spoiled(lambda X, m, v: (m + np.inf, v)), ValueError, "mean that is infinite"),
        (spoiled(lambda X, m, v: ("a", v)), TypeError, "not numeric"),
        (faulty(correlation=lambda self, X: X), ValueError, "correlation of shape"),
    ],
)
def test_a_fault_is_blamed_on_the_plugin(wavy, expert, error, message):
    with pytest.raises(error, match=f"Expert Faulty.*{message}"):
        PALMRegressor(expert, n_experts=4).fit(*wavy)


def test_a_late_fault_keeps_its_traceback_and_harms_nothing(wavy):
    def refuse_distant_queries(X, mean, variance):
        if np.abs(X).max() > 50:
            raise LookupError("too far")
        return mean, variance

    model = PALMRegressor(spoiled(refuse_distant_queries), n_experts=9).fit(*wavy)
    before = model.predict(wavy[0])
    with pytest.raises(RuntimeError, match=r"Faulty.* failed in predict") as caught:
        model.predict(1000 * wavy[0])
    assert "in refuse_distant_queries" in "".join(traceback.format_exception(caught.value))
    assert_array_equal(model.predict(wavy[0]), before)


def test_an_interrupt_in_a_plugin_stays_an_interrupt(wavy):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        PALMRegressor(faulty(fit=interrupt)).fit(*wavy)


def test_experts_are_called_per_block_and_not_per_point(wavy):
    calls = []
    model = PALMRegressor(spoiled(lambda X, *results: calls.append(len(X)) or results)).fit(*wavy)
    calls.clear()
    model.predict(wavy[0])
    assert len(calls) == model.n_experts_
    assert sum(calls) == model.weights(wavy[0]).nnz


def test_a_plugins_own_correlation_is_used(wavy):
    expert = faulty(correlation=lambda self, X: np.full(len(X), 0.25))
    model = PALMRegressor(expert, recipe="paper", n_experts=3).fit(*wavy)
    assert_allclose(model.correlation_, 0.25 + 0.75 * np.eye(3))


class Nested(LocalGP):
    def fit(self, X, y, context):
        return super().fit(X, y, context)


def test_a_plugin_may_use_palmgp_from_many_threads(wavy):
    model = PALMRegressor(Nested("gaussian"), n_experts=4, expert_size=60).fit(*wavy)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(model.predict, np.split(wavy[0], 4), timeout=60))
    assert_array_equal(np.concatenate(results), model.predict(wavy[0]))


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays a package down as pip would, in a folder on the path."""

    def install(package, entry, source=""):
        info = tmp_path / f"{package}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[palmgp.experts]\n{entry}\n")
        (tmp_path / f"{package}.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)

    return install


def test_a_plugin_that_fails_to_import_harms_only_itself(install, wavy):
    install("shaky", "wobbly = shaky:Wobbly", "import a_module_that_is_missing")
    assert "wobbly" in available_experts()
    assert "shaky" not in sys.modules
    with pytest.raises(
        ImportError, match="'wobbly', shaky:Wobbly from the package shaky"
    ) as caught:
        PALMRegressor("wobbly").fit(*wavy)
    assert "shaky.py" in "".join(traceback.format_exception(caught.value))
    assert PALMRegressor("linear").fit(*wavy).score(*wavy) > 0.9


def test_a_duplicate_name_names_both_packages(install, wavy):
    install("first", "twin = first:A")
    install("second", "twin = second:B")
    with pytest.raises(ValueError, match=r"(?=.*package first)(?=.*package second).*'twin'"):
        PALMRegressor("twin").fit(*wavy)


def test_a_plugin_cannot_break_a_built_in_name(install, wavy, monkeypatch):
    install("usurper", "linear = usurper:Mine")
    monkeypatch.setattr("palmgp._experts.registry._found", {})
    with pytest.warns(UserWarning, match="usurper:Mine"):
        assert PALMRegressor("linear").fit(*wavy).summary()["expert"] == "polynomial of degree 1"


def test_an_entry_that_is_no_expert_is_refused(install, wavy):
    install("odd", "number = odd:value", "value = 3")
    with pytest.raises(TypeError, match=r"'number'.* is not a subclass"):
        PALMRegressor("number").fit(*wavy)
