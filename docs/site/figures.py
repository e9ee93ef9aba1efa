"""Draws the committed pictures of the tutorials and of the method's page. Run `make figures`."""

import contextlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from run_page import run

import palmgp

DOCS = Path(__file__).resolve().parents[1]
#: What each tutorial writes, and its name in docs/figures.
WRITTEN = {
    "survey": {"check.png": "survey_check.png", "map.png": "survey_map.jpg"},
    "raster": {"filled.png": "raster_voids.jpg", "clear.png": "raster_clouds.jpg"},
    "simulator": {"effects.png": "simulator_effects.png", "search.png": "simulator_search.png"},
}


def keep(source: str, name: str) -> None:
    """Small enough to commit."""
    image = Image.open(source).convert("RGB")
    image.thumbnail((1200, 1200), Image.Resampling.LANCZOS)
    if name.endswith(".png"):
        image = image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    image.save(DOCS / "figures" / name, optimize=True, quality=80)


def blend() -> Figure:
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(0, 5.5, 130), rng.uniform(6.7, 10, 80)])
    X, y = x[:, None], rng.normal(np.sin(x**1.5 / 1.5), 0.15)
    model = palmgp.PALMRegressor(n_experts=7, expert_size=60).fit(X, y)
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[5, 2])
    palmgp.plot.band(model, X, y, ax=top)
    palmgp.plot.experts(model, ax=bottom)
    top.set(xlabel="", ylabel="y")
    bottom.set_xlabel("x")
    return figure


def seams() -> Figure:
    X, y, _, _ = palmgp.datasets.make_dataset("herbie", n_samples=2500)
    cells = np.dstack(np.meshgrid(*[np.linspace(-2, 2, 300)] * 2)).reshape(-1, 2)
    models: dict[str, Any] = {
        "Separate GPs": palmgp.baselines.PartitionGP(),
        "The blend": palmgp.PALMRegressor(),
    }
    figure = Figure(figsize=(7, 3.7), layout="constrained")
    for ax, (title, model) in zip(figure.subplots(1, 2), models.items(), strict=True):
        mean = model.fit(X, y).predict(cells).reshape(300, 300)
        ax.imshow(np.add(*np.gradient(mean)), cmap="gray", vmin=-0.03, vmax=0.03)
        ax.set(title=title, xticks=[], yticks=[])
    return figure


def main() -> None:
    for tutorial, pictures in WRITTEN.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run(DOCS / "tutorials" / f"{tutorial}.md")
            for source, name in pictures.items():
                keep(source, name)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for figure, name in [(blend(), "method_blend.png"), (seams(), "method_seams.jpg")]:
            figure.savefig("figure.png", dpi=110)
            keep("figure.png", name)


if __name__ == "__main__":
    main()
