"""The paper's main figures."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from paper_tables import measure, paper

from palmgp import LocalGP, SequentialBooster, datasets, metrics
from palmgp.baselines import LAGP

_EXACT = LocalGP(noise=0)


def _panels(count: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(4 * count, 7), 3.6), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def _grid(low: float, high: float, side: int) -> Any:
    axis = np.linspace(low, high, side)
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def sine() -> Figure:
    X = np.linspace(0, 20, 1000)[:, None]
    x, y, centers = X[:, 0], np.sin(X[:, 0]), [[[c]] for c in (2.0, 6.0, 10.0, 14.0, 18.0)]
    figure, panels = _panels(3)
    shown = {"one expert": centers[1:2], "five experts": centers, "PALM": [[c[0] for c in centers]]}
    for panel, (title, models) in zip(panels, shown.items(), strict=True):
        for own in models:
            mean, std = paper(0, expert=_EXACT, centers=own).fit(X, y).predict(X, True)
            panel.plot(x, mean)
            panel.fill_between(x, mean - 2 * std, mean + 2 * std, alpha=0.15)
        panel.plot(x, y, "k:", linewidth=1)
        panel.set(title=title, xlabel="x", ylim=(-2.5, 2.5))
    return figure


def weights() -> Figure:
    X, y, _, _ = datasets.make_dataset("herbie")
    figure, panels = _panels(2)
    for panel, power in zip(panels, (1, None), strict=True):
        model = paper(0, power=power).fit(X, y)
        own = np.argmin(np.linalg.norm(model.centers_, axis=1))
        weight = model.weights(_grid(-1, 1, 120)).toarray()[:, own].reshape(120, 120)
        image = panel.imshow(weight, extent=(-1, 1, -1, 1), origin="lower", vmin=0, vmax=1)
        panel.plot(*model.centers_.T, "w.")
        panel.set(title=f"p = {model.power_:.3g}", xlim=(-1, 1), ylim=(-1, 1))
    figure.colorbar(image, label="weight of the middle expert")
    return figure


def bias() -> Figure:
    X, y, _, _ = datasets.make_dataset("herbie", noise=0)
    line = np.column_stack([np.linspace(-2, 2, 600), np.full(600, -0.104)])
    figure, (panel,) = _panels(1)
    # 1e-4 is the nugget that laGP gives a deterministic simulator by default.
    for label, model in (("LAGP", LAGP(nugget=1e-4)), ("PALM", paper(0))):
        panel.plot(line[:, 0], model.fit(X, y).predict(line) - datasets.herbie(line), label=label)
    panel.set(title="Herbie's tooth without noise, at x₂ = −0.104", xlabel="x₁", ylabel="bias")
    panel.legend()
    return figure


def scaling() -> Figure:
    X, y, X_test, y_test = datasets.make_dataset("herbie", n_samples=40_000)
    problem, counts = (X, y, X_test[::7], y_test[::7]), [50, 100, 200, 400, 800]
    results = np.array([measure(paper(0, n_experts=count), problem) for count in counts])
    reference = measure(LAGP(), problem)
    figure, panels = _panels(2)
    for panel, column, label in zip(panels, (1, 5), ("score", "µs per query"), strict=True):
        panel.plot(counts, results[:, column], "o-", label="PALM")
        panel.axhline(reference[column], color="C1", label="LAGP")
        panel.set(xlabel="experts", ylabel=label)
    panels[1].set_yscale("log")
    panels[0].legend()
    return figure


def boosted_centers() -> Figure:
    X, y, _, _ = datasets.make_dataset("gramacy_lee", noise=0)
    booster, grid = SequentialBooster(paper(0, n_experts=5), warm_start=True), _grid(-2, 6, 120)
    figure, panels = _panels(4)
    for panel, count in zip(panels, (5, 10, 20, 40), strict=True):
        errors = booster.set_params(max_experts=count).fit(X, y).predict(
            grid
        ) - datasets.gramacy_lee(grid)
        image = panel.imshow(abs(errors).reshape(120, 120), extent=(-2, 6, -2, 6), origin="lower")
        centers = booster.estimator_.centers_
        panel.plot(*centers[:5].T, "ws", *centers[5:].T, "r.")
        panel.set_title(f"{count} experts")
        figure.colorbar(image, label="absolute error")
    return figure


def boosted_score() -> Figure:
    X, y, X_test, y_test = datasets.make_dataset("gramacy_lee")
    booster, counts = SequentialBooster(paper(0, n_experts=5), warm_start=True), range(5, 61, 5)

    def score(model: Any) -> float:
        return metrics.score(y_test, *model.fit(X, y).predict(X_test, True))

    figure, (panel,) = _panels(1)
    panel.plot(
        counts, [score(booster.set_params(max_experts=k)) for k in counts], "o-", label="boosted"
    )
    panel.plot(counts, [score(paper(0, n_experts=k)) for k in counts], "o-", label="space-filling")
    panel.set(title="Gramacy–Lee with noise", xlabel="experts", ylabel="score")
    panel.legend()
    return figure


def draw_all(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (sine, weights, bias, scaling, boosted_centers, boosted_score):
        path = folder / f"{draw.__name__}.png"
        draw().savefig(path, dpi=80)
        print(f"wrote {path}", flush=True)
