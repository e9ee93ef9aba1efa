"""Each tile hands the others the sites that they need, so they agree where they overlap.

A tile needs its halo, the rims of the voids that it shares, and a context of sites from all over.
A void is a set of empty balls, each a coded centre and then a radius in the metric.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.rows import all_rows
from .._base.types import Floats, Indices, Mask
from .._data.units import corners
from . import _tiling
from ._learning import Template

#: A tile needs the rim of a ball that comes within this many radii of it: so many sites of it.
_REACH, _RIM = 2, 32
#: Voids are sought among this many times fewer centres than there are experts, since the halo
#: covers a narrower one. A tile reports no more than so many balls.
_COARSER, _MOST_BALLS = 4, 20_000


class Need(NamedTuple):
    """The sites in a box, and those nearest to some points."""

    box: Floats
    centers: Floats


def context(sites: Floats, template: Template, share: float) -> Floats:
    own: Floats = sites[_in_context(len(sites), template, share)]
    return own


def _in_context(count: int, template: Template, share: float) -> Mask:
    return template.rng(13).random(count) < share


def voids(sites: Floats, others: Floats, template: Template, box: Floats, core: Floats) -> Floats:
    """The balls in a tile that come near another. They lie where experts in gaps would.

    The ground beyond the data's edge counts too. `others` is the context, so a ball may still hold
    sites that this tile cannot see.
    """
    units, records, job = template.units, template.records, template.progress().job
    points = np.vstack([sites[:, : units.dim], others[:, : units.dim]])
    data = _core.Dataset(points, np.zeros(len(points)))
    layout = _core.Layout(job, data, records["structure"].metric, template.seed)
    count = math.ceil(len(data) / records["recipe"].load / _COARSER)
    centers, (low, high) = layout.cell_centers(job, all_rows(data), count), corners(points)
    region = np.clip(core, 2 * low - high, 2 * high - low)
    found = layout.gap_centers(job, centers, region, units.globe, _MOST_BALLS)
    if not len(found):
        return np.empty((0, units.dim + 1))
    radii, extents = layout.nearest(job, found, 1)[1][:, 0], _tiling.extents(template.metric)
    to_border = (np.minimum(found - core[0], core[1] - found) / extents).min(axis=1)
    has_border = np.isfinite(core)
    halos = np.abs(np.where(has_border, box, np.inf) - np.where(has_border, core, 0)) / extents
    is_shared = (to_border < _REACH * radii) & (2 * radii > halos.min())
    balls: Floats = np.column_stack([found, radii])[is_shared]
    return balls


def touching(balls: Floats, core: Floats, metric: Floats, radii: float = 1) -> Mask:
    """Which balls, at so many times their radius, may reach into a box."""
    reaches = radii * balls[:, -1:] * _tiling.extents(metric)
    mask: Mask = np.all(
        (balls[:, :-1] - reaches <= core[1]) & (balls[:, :-1] + reaches >= core[0]), axis=1
    )
    return mask


def clearances(sites: Floats, template: Template, centers: Floats) -> Floats:
    """From each centre to the nearest of the sites."""
    if not len(sites):
        return np.full(len(centers), np.inf)
    return _nearest(sites, template, centers, 1)[1][:, 0]


def _nearest(
    sites: Floats, template: Template, centers: Floats, count: int
) -> tuple[Indices, Floats]:
    placed = (own[:, : template.units.dim] @ template.metric.T for own in (sites, centers))
    return _core.nearest(
        template.progress().job, next(placed), next(placed), min(count, len(sites))
    )


def needs(
    boxes: list[Floats], cores: list[Floats], balls: Floats, metric: Floats
) -> list[dict[int, Need]]:
    """For each tile, what the tiles need of it, by their numbers. It is among them itself."""
    wanted = [np.flatnonzero(touching(balls, core, metric, _REACH)) for core in cores]
    tiles, flat = np.repeat(np.arange(len(cores)), [*map(len, wanted)]), np.concatenate(wanted)
    (low, high), asked = np.transpose(boxes, (1, 0, 2)), []
    for holder, core in enumerate(cores):
        # A ball's nearest site lies on it, and rounding must not lose that site's tile.
        is_held = touching(balls, core, metric, 1.001)[flat] & (tiles != holder)
        takers, centers = tiles[is_held], balls[flat[is_held], :-1]
        overlapping = np.flatnonzero(np.all((low < core[1]) & (high > core[0]), axis=1))
        every = np.union1d(overlapping, takers).tolist()
        asked.append({tile: Need(boxes[tile], centers[takers == tile]) for tile in every})
    return asked


def hand_out(sites: Floats, template: Template, share: float, asked: list[Need]) -> list[Floats]:
    """For each need, less the context, which every tile gets."""
    wanted = [_tiling.inside(sites, need.box) for need in asked]
    centers, which = np.unique(
        np.vstack([need.centers for need in asked]), axis=0, return_inverse=True
    )
    if len(centers) and len(sites):
        rims = _nearest(sites, template, centers, _RIM)[0]
        ends = np.cumsum([len(need.centers) for need in asked])
        for is_wanted, own in zip(wanted, np.split(which.ravel(), ends[:-1]), strict=True):
            is_wanted[rims[own]] = True
    is_new = ~_in_context(len(sites), template, share)
    return [sites[is_wanted & is_new] for is_wanted in wanted]
