"""Print how well and how fast runs are chosen, beside scikit-learn, and what curves cost.

python benches/surrogates.py
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from filling import timed
from numpy.typing import NDArray
from problems import spread
from scipy.optimize import minimize, rosen
from scipy.stats import norm, qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from palmgp import PALMRegressor

Floats = NDArray[np.float64]
Step = Callable[[Floats, Floats], Floats]
SEEDS = range(7)


def camel(U: Floats) -> Floats:
    """The six-hump camel function, less its minimum."""
    a, b = ((2 * U - 1) * [2, 1]).T
    return np.asarray(
        a**2 * (4 - 2.1 * a**2 + a**4 / 3) + a * b + 4 * b**2 * (b**2 - 1) + 1.0316284535
    )


def valley(U: Floats) -> Floats:
    """The logarithm of one plus Rosenbrock's function."""
    x = 4 * U - 2
    return np.asarray(np.log1p(rosen(x.T)))


def ripples(U: Floats) -> Floats:
    """Styblinski and Tang's function, less its minimum, for each input."""
    x = 10 * U - 5
    return np.asarray(np.mean(x**4 - 16 * x**2 + 5 * x, axis=1) / 2 + 39.1661657038)


def design(runs: int, inputs: int, seed: int) -> Floats:
    return np.asarray(qmc.LatinHypercube(inputs, seed=seed).random(runs))


def ours(U: Floats, y: Floats) -> Floats:
    return np.asarray(PALMRegressor().fit(U, y).suggest(goal="min", box=[(0, 1)] * U.shape[1]))


def scikit_learn(U: Floats, y: Floats) -> Floats:
    """With scikit-optimize's settings: two restarts, 10,000 places, and five climbs from those."""
    dim = U.shape[1]
    kernel = ConstantKernel(1, (1e-2, 1e3)) * Matern(np.ones(dim), (1e-2, 1e2), nu=2.5)
    model = GaussianProcessRegressor(
        kernel, alpha=1e-8, normalize_y=True, n_restarts_optimizer=2, random_state=0
    )
    model.fit(U, y)

    def loss(places: Floats) -> Floats:
        mean, std = model.predict(np.atleast_2d(places), return_std=True)
        z = (y.min() - mean) / (std + 1e-12)
        return np.asarray(-std * (z * norm.cdf(z) + norm.pdf(z)))

    places = np.random.default_rng(len(y)).random((10_000, dim))
    starts = places[np.argsort(loss(places))[:5]]
    tops = [
        minimize(lambda u: loss(u)[0], start, bounds=[(0, 1)] * dim, options={"maxiter": 20})
        for start in starts
    ]
    return np.asarray(min(tops, key=lambda top: top.fun).x[None])


def campaign(
    f: Callable[[Floats], Floats], dim: int, runs: int, step: Step, seed: int
) -> list[float]:
    """The regret, and the mean seconds for a step."""
    U, began = design(2 * dim + 2, dim, seed), time.perf_counter()
    while len(U) < runs:
        U = np.vstack([U, step(U, f(U))])
    return [f(U).min(), (time.perf_counter() - began) / (runs - 2 * dim - 2)]


def curve(U: Floats) -> Floats:
    """A pulse that travels and spreads, at 100 times."""
    height, place, width, tilt = U.T[..., None]
    times = np.linspace(0, 1, 100)
    pulse = np.exp(-(((times - 0.3 - 0.4 * place) / (0.15 + 0.1 * width)) ** 2))
    return np.asarray((1 + height) * pulse + tilt * times)


def main() -> None:
    warnings.simplefilter("ignore")
    print("| function, inputs, runs | method | regret | seconds a step |")
    for f, dim, runs in ((camel, 2, 35), (valley, 3, 50), (ripples, 4, 50)):
        for step in (ours, scikit_learn):
            regret, seconds = np.transpose([campaign(f, dim, runs, step, seed) for seed in SEEDS])
            cells = f"{spread(regret, '.2g')} | {np.median(seconds):.2f}"
            print(f"| {f.__name__}, {dim}, {runs} | {step.__name__} | {cells} |", flush=True)

    for dim in (2, 6):
        each = (design(100, dim, seed) for seed in SEEDS)
        times = [[timed(partial(s, U, ripples(U)))[1] for s in (ours, scikit_learn)] for U in each]
        print(
            f"A step on 100 runs in {dim} inputs, over scikit-learn's:",
            spread(np.divide(*np.transpose(times)), ".2f"),
        )

    U = np.random.default_rng(0).random((10**6, 3))
    model, fitting, _ = timed(partial(PALMRegressor().fit, U, np.abs(ripples(U) - 30)))
    for goal in ("learn", "min", 10):
        seconds = timed(partial(model.suggest, 10, goal=goal))[1]
        print(f"Ten runs for {goal} from 10⁶ rows: {seconds:.2f} s, after {fitting:.1f} s to fit")

    U, asked = design(2000, 4, 0), design(500, 4, 1)
    singles = [timed(partial(PALMRegressor().fit, U, curve(U)[:, j])) for j in range(5, 100, 10)]
    joint, seconds, _ = timed(partial(PALMRegressor(outputs="joint").fit, U, curve(U)))
    truth, alone = curve(asked)[:, 5::10], np.transpose([one[0].predict(asked) for one in singles])
    ratio = np.std(joint.predict(asked)[:, 5::10] - truth) / np.std(alone - truth)
    cost = seconds / np.mean([one[1] for one in singles])
    print(f"2,000 curves of 100 points: {cost:.1f} single fits, and {ratio:.2f} of their error")


if __name__ == "__main__":
    main()
