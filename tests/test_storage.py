"""Saving and loading, and files that are not what they claim to be."""

import copy
import hashlib
import os
import pickle
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from palmgp_example import InducingGP
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import BayesianRidge, LinearRegression

import palmgp
from palmgp import LocalGP, LocalPolynomial, PALMRegressor, SequentialBooster, SklearnExpert
from palmgp._storage import container

STORED = Path(__file__).parent / "stored"
SMALL = {"n_experts": 4, "expert_size": 12}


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


@pytest.mark.parametrize("name", ["auto", "paper", "plugin"])
@pytest.mark.parametrize("suffix", ["palm", "pickle"])
def test_version_1_still_opens(name, suffix):
    file = STORED / f"v1-{name}.{suffix}"
    model = palmgp.load(file) if suffix == "palm" else pickle.loads(file.read_bytes())
    *queries, mean, std = np.loadtxt(STORED / f"v1-{name}.txt").T
    assert_allclose(model.predict(np.transpose(queries), True), [mean, std], rtol=1e-8)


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
    good, rng = (STORED / "v1-auto.palm").read_bytes(), np.random.default_rng(0)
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
        (sealed(b"{}", version=2), r"format version 2.*Upgrade palmgp"),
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
    tree = container.read(STORED / "v1-plugin.palm")
    tree["models"][0]["learner"]["expert"]["$expert"] = name
    container.write(path, tree, None)
    with pytest.raises(ValueError, match=f"needs a plugin.*no expert named '{name}'. Install"):
        palmgp.load(path)


def test_loading_imports_no_plugin_that_it_does_not_need():
    code = (
        "import palmgp, sys; palmgp.load(sys.argv[1]); assert 'palmgp_example' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, STORED / "v1-auto.palm"], check=True)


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
    good, rng = container.read(STORED / f"v1-{name}.palm"), np.random.default_rng(0)
    queries, refused = np.loadtxt(STORED / f"v1-{name}.txt")[:, :-2], 0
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
