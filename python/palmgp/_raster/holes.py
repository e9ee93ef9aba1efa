"""Tells the holes in a raster from the empty margin around it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from . import windows
from .scene import Scene


class Holes:
    """The scene's `wanted`, less the unseen cells that reach its edge, for whole blocks.

    Each block is labelled alone, and the labels that meet across its sides are then joined. So
    only the sides are kept. Cells that touch at a corner do not meet.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene, self._firsts = scene, dict[tuple[int, int], int]()
        self._margin = lru_cache(9)(self._find_margin)
        # Label 0 stands for all that lies beyond the raster.
        # A series has only its two ends, so its long sides get -1, which meets nothing.
        height, width = scene.shape
        beyond = np.full(width, -(height == 1)), np.full(height, -(width == 1))
        above, left = (side.copy() for side in beyond)
        pairs, total = [], 0
        for rows, columns in windows.blocks(scene.shape):
            labels, count = ndimage.label(scene.unseen(rows, columns))
            self._firsts[rows.start, columns.start] = total
            top, bottom, first, last = (
                np.where(side > 0, side + np.intp(total), -1)
                for side in (labels[0], labels[-1], labels[:, 0], labels[:, -1])
            )
            pairs += [np.array([above[columns], top]), np.array([left[rows], first])]
            above[columns], left[rows], total = bottom, last, total + count
        pairs += [np.array(own) for own in ((above, beyond[0]), (left, beyond[1]), ([0], [0]))]
        joined = np.hstack(pairs)
        joined = joined[:, (joined >= 0).all(axis=0)]
        names, ends = np.unique(joined.ravel(), return_inverse=True)
        links = np.ones(joined.shape[1], bool), tuple(ends.reshape(2, -1))
        parts = connected_components(sparse.coo_array(links, (len(names),) * 2), directed=False)[1]
        self._outside = names[parts == parts[0]]

    def __call__(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        inner = ~self._margin(*windows.ends((rows, columns)))
        return inner & self._scene.wanted(rows, columns) if self._scene.wanted else inner

    def _find_margin(self, top: int, bottom: int, left: int, right: int) -> NDArray[np.bool_]:
        labels, count = ndimage.label(self._scene.unseen(slice(top, bottom), slice(left, right)))
        is_outside = np.isin(self._firsts[top, left] + np.arange(count + 1), self._outside)
        is_outside[0] = False
        return np.asarray(is_outside[labels])
