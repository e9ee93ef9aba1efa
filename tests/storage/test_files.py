"""Saving and loading, and files that are not what they claim to be."""

import contextlib
import copy
import functools
import hashlib
import os
import pickle
import struct
import subprocess
import sys
from collections.abc import KeysView
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from palmgp_example import InducingGP
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import BayesianRidge, LinearRegression

import palmgp
from palmgp import LocalGP, LocalPolynomial, PALMRegressor, SequentialBooster, SklearnExpert
from palmgp._base.covariance import Factor
from palmgp._storage import container
from palmgp._storage.legacy import migrations

STORED = Path(__file__).parents[1] / "stored/v1"
SMALL = {"n_experts": 4, "expert_size": 12}


def contents(name):
    """Those of a stored file, in the present version."""
    tree, version = container.read(STORED / f"{name}.palm")
    models = [migrations.migrate(state, version) for state in tree["models"]]
    return {"kinds": []} | tree | {"models": models}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.palm"


@pytest.fixture
def table(wavy):
    return pd.DataFrame(80 * wavy[0][:400], columns=["öst", "north"]), wavy[1][:400]


@pytest.mark.parametrize("recipe", ["auto", "paper"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"expert": LocalGP("wendland", lengthscale=np.array([40, 50]), noise=0.01)},
        {"expert": LocalPolynomial(2)},
        {"expert": "linear", "lonlat": ("öst", "north")},
        {"expert": InducingGP(7)},
        {"trend": "gp", "power": "tune"},
        {"centers": [[9, 9], [60, 20], [30, 70]], "n_experts": None},
    ],
    ids=str,
)
def test_a_loaded_model_is_the_same_and_can_grow(table, path, recipe, options):
    X, y = table
    model = PALMRegressor(recipe=recipe, n_experts=6, expert_size=40).set_params(**options)
    model.fit(X[:350], y[:350]).save(path)
    loaded = palmgp.load(path)
    assert_array_equal(loaded.predict(X, True), model.predict(X, True))
    assert repr(loaded.expert) == repr(model.expert)
    assert list(loaded.feature_names_in_) == ["öst", "north"]

    def grown(start):
        booster = SequentialBooster(
            start.partial_fit(X[350:], y[350:]), max_experts=9, warm_start=True
        )
        return booster.fit(X, y).predict(X, True)

    assert_array_equal(grown(loaded), grown(model))


def test_a_default_model_of_several_outputs_is_small(path):
    rng = np.random.default_rng(0)
    X = rng.random((6000, 2))
    Y = np.column_stack([np.abs(np.sin(30 * X)).sum(axis=1), X[:, 0]]) + rng.normal(
        0, 0.01, X.shape
    )
    model = PALMRegressor(random_state=np.random.default_rng(0)).fit(X, Y)
    model.save(path)
    assert path.stat().st_size / 2 < 5 * (X.nbytes + Y[:, 0].nbytes)
    assert_array_equal(palmgp.load(path).predict(X[:99], True), model.predict(X[:99], True))


COLUMNS = pd.Index(["öst", "north"])


@pytest.mark.parametrize(
    "options",
    [
        {"lonlat": COLUMNS},
        {"lonlat": range(2)},
        {"lonlat": COLUMNS.to_numpy()},
        {"lonlat": np.array(["öst", "north"])},
        {"lonlat": pd.Series(COLUMNS, index=["a", "b"])},
        {"lonlat": dict.fromkeys([0, 1]).keys()},
        {"lonlat": [np.int8(0), np.str_("north")]},
        {"expert": LocalGP(lengthscale=pd.Series([40, 50], COLUMNS))},
        {"expert": LocalGP(lengthscale=range(40, 42), noise=Fraction(1, 100))},
        {"expert": LocalGP(lengthscale=Decimal(40), noise=np.float32(0.01))},
        {"expert": LocalGP(lengthscale=np.array([40, 50], object), noise=np.longdouble(0.01))},
        {"expert": LocalGP(np.str_("matern32"), lengthscale=np.array(40, np.longdouble))},
        {"expert": LocalPolynomial(np.uint8(1))},
        {"expert": np.str_("linear"), "recipe": np.str_("paper"), "trend": np.str_("gp")},
        {"n_jobs": True, "verbose": np.False_},
        {"n_jobs": np.int64(-1), "verbose": 0},
        {"n_experts": np.int16(3), "expert_size": np.uint64(9), "power": Fraction(3, 2)},
        {"random_state": np.random.RandomState(0)},
        {"random_state": np.uint64(2**64 - 1)},
        {"random_state": None},
        {"centers": pd.DataFrame([[9, 9], [60, 20]], columns=COLUMNS), "n_experts": None},
    ],
    ids=range(21),
)
def test_every_value_that_fit_takes_is_stored(table, path, options):
    X, y = table[0][:60], table[1][:60]
    model = PALMRegressor(**SMALL | options).fit(X, y)
    model.save(path)
    loaded = palmgp.load(path)
    assert_array_equal(loaded.predict(X, True), model.predict(X, True))
    if "random_state" not in options:
        assert_array_equal(loaded.fit(X, y).predict(X, True), model.predict(X, True))
    if "lonlat" in options and not isinstance(options["lonlat"], KeysView):
        assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_a_stored_model_does_not_bring_its_threads(table, path):
    PALMRegressor(**SMALL, n_jobs=1).fit(*table).save(path)
    assert palmgp.load(path).n_jobs is None
    assert palmgp.load(STORED / "many_jobs.palm").n_jobs is None
    model = PALMRegressor(**SMALL).fit(*table)
    assert pickle.loads(pickle.dumps(model.set_params(n_jobs=100_000))).n_jobs is None
    assert pickle.loads(pickle.dumps(model.set_params(n_jobs=1))).n_jobs == 1


def with_experts(name, count, size, sites=4096):
    """The contents of a small file, changed to ask for `count` experts of `size` rows."""
    tree, rng = contents(name), np.random.default_rng(0)
    state = tree["models"][0]["model"]
    state["data"] = [rng.random((sites, 2)), rng.random(sites), None, None]
    state["centers"], state["design"]["size"] = rng.random((count, 2)), size
    state["rows"] = [
        np.full(count, size, "u4"),
        np.tile(np.arange(size, dtype="u4") % sites, count),
    ]
    state["correlation"] = [part[:0] for part in state["correlation"]]
    if state["experts"] is not None:
        state["experts"] = state["experts"][:1].repeat(count, axis=0)
    return tree, state


@pytest.mark.parametrize("name", ["paper", "polynomial"])
def test_huge_experts_are_not_built_while_loading(path, name, monkeypatch):
    container.write(path, with_experts(name, 50, 4096)[0], None)
    monkeypatch.setattr("palmgp._fitted.model.Model.predict", None)
    assert palmgp.load(path).n_experts_ == 50


@pytest.mark.parametrize(
    ("name", "size", "change", "message"),
    [
        ("paper", 4097, {}, "4,097 rows for an expert, and the limit is 4,096"),
        ("paper", 900, {"design.size": 30}, "900 rows for an expert of this design"),
        ("paper", 4000, {}, "one row twice"),
        (
            "paper",
            30,
            {"learner.covariance.factors": [vars(Factor("gaussian"))] * 41},
            "41 kernels",
        ),
        ("paper", 30, {"learner.refine.steps": 10**9}, "steps in a search"),
        ("paper", 30, {"design.alc.far": 10**9}, "candidate rows"),
        ("linear", 30, {"structure.neighbors": 10**6}, "correlated neighbours"),
        ("linear", 30, {"learner.degree": 10**6}, "terms in a polynomial"),
    ],
)
def test_a_file_beyond_the_limits_is_refused(path, name, size, change, message):
    tree, state = with_experts(name, 3, size, sites=1000)
    for keys, value in change.items():
        *parents, last = keys.split(".")
        functools.reduce(dict.get, parents, state)[last] = value
    container.write(path, tree, None)
    with pytest.raises(ValueError, match=message):
        palmgp.load(path)


class Unregistered(InducingGP):
    pass


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"expert": Unregistered()}, "Unregistered is not registered"),
        ({"expert": SklearnExpert(BayesianRidge())}, "has no get_state"),
        ({"trend": LinearRegression()}, "LinearRegression, cannot be saved"),
    ],
)
def test_what_needs_code_is_refused_and_the_old_file_kept(table, path, options, cause):
    path.write_text("old")
    model = PALMRegressor(**SMALL, **options).fit(*table)
    with pytest.raises(TypeError, match=f"{cause}.*Use pickle"):
        model.save(path)
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


def test_a_full_disk_leaves_the_old_file_whole(table, path, monkeypatch):
    def fail(_):
        raise OSError("No space left on device")

    with pytest.raises(NotFittedError):
        PALMRegressor().save(path)
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        PALMRegressor(**SMALL).fit(*table).save(path)
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


def test_any_cut_or_altered_byte_is_noticed(path):
    good, rng = (STORED / "early-auto.palm").read_bytes(), np.random.default_rng(0)
    for at in [*range(40), *rng.integers(len(good), size=150), len(good) - 1]:
        for bad in (good[:at], good[:at] + bytes([good[at] ^ 0x10]) + good[at + 1 :]):
            path.write_bytes(bad)
            with pytest.raises(ValueError, match=r"is damaged|not a model|Upgrade palmgp"):
                palmgp.load(path)


def sealed(header, arrays=b"", version=1):
    body = (
        b"\x89PALMGP\n" + struct.pack("<QQQ", version, len(header), len(arrays)) + header + arrays
    )
    return body + hashlib.sha256(body).digest()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (sealed(b"{}", version=99), r"format version 99.*Upgrade palmgp"),
        (sealed(b"{}") + bytes(1000), "has 1,066 bytes and should have 66"),
        (sealed(b'{"$array":"<f8","shape":[99999999999,99999]}'), "larger than the file"),
        (sealed(b'{"$array":"|O","shape":[1]}', bytes(8)), "has the type '|O'"),
        (sealed(b"[" * 100_000), "not valid"),
        (pickle.dumps(1), "may be a pickle"),
        (b"x,y\n1,2\n", "not a model"),
    ],
    ids=range(7),
)
def test_a_hostile_or_foreign_file_is_refused(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        palmgp.load(path)


@pytest.mark.parametrize("name", ["elsewhere", "os:system"])
def test_a_missing_plugin_is_named(path, name):
    tree = contents("early-plugin")
    tree["models"][0]["model"]["learner"]["expert"]["$expert"] = name
    container.write(path, tree, None)
    with pytest.raises(ValueError, match=f"needs a plugin.*no expert named '{name}'. Install"):
        palmgp.load(path)


def test_loading_imports_no_plugin_that_it_does_not_need():
    code = (
        "import palmgp, sys; palmgp.load(sys.argv[1]); assert 'palmgp_example' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, STORED / "early-auto.palm"], check=True)


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def spoilt(value, rng):
    if isinstance(value, np.ndarray) and value.size and value.ndim and rng.random() < 0.85:
        extremes = (
            [np.nan, np.inf, -1, 0, 1e300, 1e-300, 1e14]
            if value.dtype.kind == "f"
            else [0, 99, 2**32 - 1]
        )
        changed = value.copy()
        changed.flat[rng.integers(value.size)] = rng.choice(extremes)
        shapes = [value[:-1], value[:0], value[..., :1], value.ravel(), value.astype("f4")]
        return changed if rng.random() < 0.7 else shapes[rng.integers(len(shapes))]
    others = [
        None,
        -1,
        0,
        1,
        3,
        2**31,
        2**63,
        2**70,
        1e300,
        -1e300,
        1e-300,
        np.inf,
        np.nan,
        "x",
        [],
        {},
    ]
    return others[rng.integers(len(others))]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["auto", "paper", "plugin"])
def test_a_file_with_a_valid_checksum_and_bad_contents_fails_cleanly_or_works(path, name):
    good, rng = contents(f"early-{name}"), np.random.default_rng(0)
    queries, refused = np.loadtxt(STORED / f"early-{name}.txt")[:, :-2], 0
    rounds = int(os.environ.get("PALMGP_FUZZ_ROUNDS", "250"))
    for _ in range(rounds):
        tree = copy.deepcopy(good)
        spots = list(places(tree))
        arrays = [spot for spot in spots if isinstance(spot[0][spot[1]], np.ndarray)]
        spots = arrays if rng.random() < 0.4 else spots
        node, key = spots[rng.integers(len(spots))]
        node[key] = spoilt(node[key], rng)
        container.write(path, tree, None)
        try:
            model = palmgp.load(path)
        except ValueError:
            refused += 1
            continue
        try:
            results = model.predict(queries, True)
            model.partial_fit(queries[:1] + 0.01, [0.0])
        except (OverflowError, RuntimeError, ValueError):
            continue
        assert np.isfinite(results).all(), key
    assert rounds / 3 < refused < rounds


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize(
    "name",
    [
        *(f"v3/{name}" for name in ("tracks", "stations", "transect", "levels", "outliers")),
        "v4/covariates",
        "v4/categories",
    ],
)
def test_spoilt_structure_fails_cleanly_or_works(path, name):
    good, rng = contents(f"../{name}"), np.random.default_rng(0)
    queries = np.load(STORED / f"../{name}.npz")["queries"]
    for _ in range(int(os.environ.get("PALMGP_FUZZ_ROUNDS", "60"))):
        tree = copy.deepcopy(good)
        output = tree["models"][0]
        parts = [output["model"]["layers"], output["model"]["ledger"], tree["kinds"]]
        parts += [output[key] for key in ("covariates", "effects", "warp", "rows")]
        spots = [spot for part in parts for spot in places(part or [])]
        node, key = spots[rng.integers(len(spots))]
        node[key] = spoilt(node[key], rng)
        container.write(path, tree, None)
        with contextlib.suppress(ValueError):
            model = palmgp.load(path)
            assert np.isfinite(model.predict(queries, True)).all(), key
            assert np.isfinite(model.leave_out()).all(), key
