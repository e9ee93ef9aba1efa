"""Draws a void in the terrain data as shaded relief: python benches/voids.py --data DIR."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from problems import load

from palmgp import PALMRegressor
from palmgp._base.jobs import Progress

SIDE, RADIUS = 200, 62


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--figure", type=Path, default=Path("docs/figures/void.jpg"))
    given = parser.parse_args()
    X, y, X_test, y_test = load(given.data / "terrain.npz")
    rows, columns = (np.unique(own, return_inverse=True)[1] for own in np.vstack([X, X_test]).T)
    truth = np.zeros((rows.max() + 1, columns.max() + 1))
    truth[rows, columns] = np.concatenate([y, y_test])
    truth = truth[:SIDE, -SIDE:]
    void = np.hypot(*(np.indices(truth.shape) - SIDE / 2)) < RADIUS

    model, cells = (
        PALMRegressor().fit(np.argwhere(~void), truth[~void]),
        np.argwhere(void).astype(float),
    )
    blend, filled, std = truth.copy(), truth.copy(), np.zeros_like(truth)
    blend[void] = replace(model._model, stiffness=0.0).predict(cells, True, Progress(1).job)[0]
    filled[void], std[void] = model.predict(cells, return_std=True)

    panels = {"truth": truth, "experts alone": blend, "palmgp": filled, "its std": std}
    figure, light = Figure(figsize=(12, 3.3), layout="constrained"), LightSource(315, 40)
    for axes, (title, image) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        axes.imshow(light.hillshade(image, vert_exag=0.08), cmap="gray")
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(given.figure, dpi=100)


if __name__ == "__main__":
    main()
