"""Stores a small model of every kind with the installed palmgp: `python make.py FOLDER [KIND ...]`.

Run it once for each new format version, and never again for an old one. Beside each model it
leaves some queries, and what the model predicts there.
"""

import pickle
import subprocess
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import BayesianRidge, LinearRegression

import palmgp
from palmgp import LocalGP, LocalPolynomial, PALMRegressor, SequentialBooster, baselines

FEW = {"n_experts": 5, "expert_size": 30}


def rows(count, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((count, 2)) * [80, 60]
    return X, np.sin(X[:, 0] / 12) * np.cos(X[:, 1] / 15) + rng.normal(0, 0.05, count)


def boosted_rows():
    """`rows(120)`, as it was. A warm start needs the same bits, and not every libm gives them."""
    table = np.load(Path(__file__).with_name("boosted_rows.npy"))
    return table[:, :2].copy(), table[:, 2].copy()


def fitted(count, *expert, noise_var=None, **options):
    return PALMRegressor(*expert, **options).fit(*rows(count), noise_var)


def sphere():
    X, y = rows(120)
    return PALMRegressor(lonlat=("lon", "lat"), **FEW).fit(
        pd.DataFrame(X, columns=["lon", "lat"]), y
    )


def outputs():
    X, y = rows(100)
    return PALMRegressor(**FEW).fit(X, np.column_stack([y, y * y]))


def outliers():
    X, y = rows(260)
    y[:2] = -9999
    return PALMRegressor(**FEW).fit(X, y)


def tracks():
    rng, line, along = (
        np.random.default_rng(0),
        np.arange(10).repeat(30),
        np.tile(np.arange(30), 10),
    )
    ends = [8.0 + 16 * (line % 5), along * 2.0], [along * 2.7, 5.0 + 12 * (line % 5)]
    X = np.where(line < 5, *ends).T
    y = np.sin(X[:, 0] / 12) + rng.normal(0, 0.5, 10)[line] + rng.normal(0, 0.02, 300)
    return PALMRegressor().fit(X, y)


def stations():
    """The second input is the time."""
    rng, (station, day) = np.random.default_rng(0), np.divmod(np.arange(320), 80)
    y = np.array([1, -2, 0.5, 3])[station] * (1 + rng.normal(size=80)[day]) + rng.normal(
        0, 0.05, 320
    )
    seen = day // 8 != station + 2
    return PALMRegressor().fit(np.c_[25 * station, day][seen], y[seen], groups=station[seen])


def transect():
    along = rows(40)[0][:, :1]
    return PALMRegressor().fit(along * [1, 0.7], np.sin(along[:, 0] / 12) + rows(40)[1] / 9)


def levels():
    X = np.indices((6, 5)).reshape(2, -1).T * 15.0
    return PALMRegressor().fit(X, np.sin(X / 20).sum(axis=1))


def covariates():
    """The second input has a curved effect, and gaps."""
    X, y = rows(90)
    y = np.exp(np.sin(X[:, 0] / 12) + np.sin(X[:, 1] / 9) + y / 9)
    X[:9, 1] = np.nan
    return PALMRegressor(covariates=[1], warp="log", bounds=(None, 99), **FEW).fit(X, y)


def categories():
    X, y = rows(60)
    frame = pd.DataFrame({"day": pd.to_datetime(X[:, 0], unit="D"), "kind": X[:, 1] // 20})
    return PALMRegressor().fit(frame.astype({"kind": "category"}), y + frame.kind)


def kernel():
    """The second input holds the codes of categories."""
    from palmgp.kernels import Category, Matern, Periodic

    X, y = rows(90)
    written = Periodic(0, 75.4) * Matern(1.5) + Matern(2.5) * Category(1)
    return PALMRegressor(LocalGP(written), **FEW).fit(np.c_[X[:, 0], X[:, 1] // 15], y)


def slope():
    from palmgp.kernels import Matern, Slope

    return fitted(90, LocalGP(Matern(1.5) + Matern(2.5) * Slope(1)), **FEW)


def plate():
    """Some of the queries lie in its gap."""
    X, y = rows(500)
    kept = np.hypot(*(X - [45, 30]).T) > 22
    return PALMRegressor(LocalGP("matern12"), expert_size=24).fit(X[kept], y[kept])


def pooled():
    """A real one has 32,768 rows or more. Here rows are pooled by rounding their places."""
    X, y = rows(400)
    model = PALMRegressor(**FEW).fit(X // 10 * 10 + 5, y)
    own = model._model
    own = replace(own, ledger=replace(own.ledger, X=X), recipe=replace(own.recipe, pooled=400))
    model._models = (replace(model._output, model=own),)
    return model


def censored():
    X, y = rows(90)
    return PALMRegressor(**FEW).fit(X, np.maximum(y, -0.3), censored=-1 * (y < -0.3))


def varying_noise():
    X, y = rows(150)
    return PALMRegressor().fit(X, np.random.default_rng(1).normal(y, (X[:, 0] / 80) ** 2))


def peaks():
    """One of the queries is beside the peak."""
    X = np.vstack([rows(210)[0], rows(8, seed=1)[0][0] + 0.5])
    return PALMRegressor().fit(X, np.sin(X / 30).sum(axis=1) + 4 * (np.arange(211) == 210))


def skewed():
    """The second input acts by its logarithm."""
    X, y = rows(60)
    X[:, 1] = np.exp(X[:, 1] / 13)
    y = X[:, 1] * np.exp(np.sin(X[:, 0] / 12) + y / 9)
    return PALMRegressor(covariates=[1], warp="log").fit(X, y)


def joint():
    X, y = rows(110)
    Y = np.where(np.c_[np.arange(110) < 20, np.arange(110) >= 20], np.c_[2 * y + 1, y], np.nan)
    return PALMRegressor(outputs="joint").fit(X, Y)


def alone():
    return LocalGP("matern32").fit(*rows(40), palmgp.Context(np.zeros(2), 0.01, None))


def chaos():
    X = np.random.default_rng(0).random((420, 3)) * [80, 60, 40]
    y = X[:, 0] * X[:, 1] * X[:, 2] / 1e5 + (X[:, 0] / 80) ** 9
    return PALMRegressor().fit(X, y)


def curves():
    X, y = rows(30)
    times = np.linspace(0.1, 1, 10)
    return PALMRegressor(outputs="joint").fit(
        X, np.outer(y, times) + np.outer(X[:, 0] / 80, times**2)
    )


KINDS = {
    "exact": lambda: fitted(60),
    "default": lambda: fitted(1050),
    "paper": lambda: fitted(120, recipe="paper", **FEW),
    "polynomial": lambda: fitted(120, LocalPolynomial(2), **FEW),
    "linear": lambda: fitted(120, "linear", **FEW),
    "plugin": lambda: fitted(120, "inducing", **FEW),
    "sklearn_expert": lambda: fitted(120, palmgp.SklearnExpert(BayesianRidge()), **FEW),
    "sphere": sphere,
    "outputs": outputs,
    "known_noise": lambda: fitted(120, noise_var=np.linspace(1e-3, 4e-3, 120), **FEW),
    "gp_trend": lambda: fitted(120, trend="gp", **FEW),
    "sklearn_trend": lambda: fitted(120, trend=LinearRegression(), **FEW),
    "outliers": outliers,
    "many_jobs": lambda: fitted(60, n_jobs=37),
    "booster": lambda: SequentialBooster(
        PALMRegressor(**FEW), max_experts=7, patience=9, warm_start=True
    ).fit(*boosted_rows()),
    "lagp": lambda: baselines.LAGP(12).fit(*rows(100)),
    "partition": lambda: baselines.PartitionGP(3).fit(*rows(100)),
    "averaged": lambda: baselines.AveragedGP(3).fit(*rows(100)),
    "alone": alone,
    "tracks": tracks,
    "stations": stations,
    "transect": transect,
    "levels": levels,
    "covariates": covariates,
    "categories": categories,
    "pooled": pooled,
    "kernel": kernel,
    "slope": slope,
    "plate": plate,
    "censored": censored,
    "varying_noise": varying_noise,
    "peaks": peaks,
    "skewed": skewed,
    "joint": joint,
    "chaos": chaos,
    "curves": curves,
}


def by_the_command_line(path):
    X, y = rows(80)
    days = pd.to_datetime(X[:, 1].round(), unit="D")
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "table.csv")
        pd.DataFrame({"east": X[:, 0], "day": days, "depth": y}).to_csv(table, index=False)
        flags = ["--target", "depth", "--nodata", "-9999", "-o", path]
        subprocess.run([sys.executable, "-m", "palmgp", "fit", table, *flags], check=True)
    return palmgp.load(path)


def answers(model, X):
    """The mean, and the standard deviation or an expert's variance."""
    with warnings.catch_warnings(action="ignore"):
        is_expert = isinstance(model, palmgp.Expert)
        return np.array(model.predict(X) if is_expert else model.predict(X, return_std=True))


def main(folder, *kinds):
    queries = rows(8, seed=1)[0]
    for kind in kinds or [*KINDS, "command"]:
        stem = Path(folder, kind)
        file = stem.with_suffix(".palm")
        model = by_the_command_line(file) if kind == "command" else KINDS[kind]()
        stem.with_suffix(".pickle").write_bytes(pickle.dumps(model, protocol=4))
        if kind != "command" and not kind.startswith("sklearn") and hasattr(model, "save"):
            model.save(file)
        asked = (
            np.c_[queries[:, 0], queries[:, 1] // 15]
            if kind in ("categories", "kernel")
            else queries
        )
        asked = np.c_[queries, queries[:, 0] / 2] if kind == "chaos" else asked
        np.savez(stem.with_suffix(".npz"), queries=asked, answers=answers(model, asked))


if __name__ == "__main__":
    main(*sys.argv[1:])
