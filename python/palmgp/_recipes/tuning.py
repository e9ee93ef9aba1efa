"""Chooses the options that were given as "tune", on held-out rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import metrics
from .._base.jobs import Progress
from .._base.types import Mask
from .._data.observations import Observations
from .by_name import reblend, run_recipe
from .learners import other_size
from .options import Options

_POWERS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0)
_SIZES = (25, 50, 100, 200, 400)
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 5000


def hold_out(rows: int, count: int, seed: int) -> Mask:
    """A mask of `count` random rows, and at least one."""
    if rows < 2:
        raise ValueError("Holding out rows needs at least 2 of them; got n_samples=1.")
    mask = np.zeros(rows, dtype=bool)
    mask[
        np.random.default_rng([seed, 6]).choice(rows, min(max(count, 1), rows - 1), replace=False)
    ] = True
    return mask


def tune(rows: Observations, options: Options, progress: Progress) -> Options:
    """The options with the tuned ones set to whatever has the lowest CRPS on held-out rows."""
    names, y = options.tuned, rows.y
    out = hold_out(len(y), min(int(_HELD_OUT_SHARE * len(y)), _MOST_HELD_OUT), options.seed)
    rest, held = rows[~out], rows[out]
    sizes = (
        _feasible_sizes(options, *rest.X.shape) if "expert_size" in names else [options.expert_size]
    )
    scored = []
    for place, size in enumerate(sizes):
        part = progress.part(place / len(sizes), (place + 1) / len(sizes))
        model = run_recipe(rest, replace(options, expert_size=size), part)[0]
        for power in _POWERS if "power" in names else [options.power]:
            if "power" in names:
                model = reblend(
                    replace(model, recipe=replace(model.recipe, power=power)), part.part(1, 1)
                )
            found = model.predict(held.X, True, part.part(1, 1).job, held.features)
            loss = metrics.crps(held.y, *found)
            scored.append((loss, replace(options, expert_size=size, power=power)))
    return min(scored, key=lambda pair: pair[0])[1]


def _feasible_sizes(options: Options, rows: int, inputs: int) -> list[int | None]:
    # A polynomial needs a size in step with its terms, which `other_size` finds.
    least = other_size(replace(options, expert_size=None), inputs, rows, _SIZES[0])
    return [*sorted({min(least * size // _SIZES[0], max(rows, 2), 4096) for size in _SIZES})]
