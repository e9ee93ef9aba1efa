"""Fills a scene block by block."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from sklearn.base import clone

from ..._base.jobs import Progress
from ..regressor import PALMRegressor
from .scene import Block, Scene

#: Blocks begin at multiples of this, so they hold whole tiles of a file.
SIDE = 1024


def fill_blocks(scene: Scene, progress: Progress, estimator: Any = None) -> Iterator[Block]:
    """Every cell once: layer by layer, and in each from left to right, then from top to bottom."""
    height, width = scene.shape
    whole = slice(0, height), slice(0, width)
    places = np.stack(np.meshgrid(scene.x, scene.y), axis=-1)
    for layer, image in enumerate(scene.layers):
        values = np.array(image(*whole))
        known = ~np.isnan(values)
        std = np.where(known, 0, values)
        if not known.any():
            raise ValueError("All cells are missing, so there is nothing to fill them from.")
        gaps = ~known & scene.wanted(*whole) if scene.wanted else ~known
        if scene.max_distance is not None:
            reach = scene.max_distance / (111_195 if scene.geographic else 1)
            gaps[gaps] = KDTree(places[known]).query(places[gaps])[0] <= reach
        if gaps.any():
            model = PALMRegressor(verbose=False) if estimator is None else clone(estimator)
            model.fit(places[known], values[known])
            values[gaps], std[gaps] = model.predict(places[gaps], return_std=True)
        for top in range(0, height, SIDE):
            for left in range(0, width, SIDE):
                at = slice(top, min(top + SIDE, height)), slice(left, min(left + SIDE, width))
                yield Block(layer, *at, values[at], std[at])
        progress.report((layer + 1) / len(scene.layers))
