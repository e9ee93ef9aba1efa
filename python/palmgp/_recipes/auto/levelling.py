"""Takes a level for each station, or an offset for each track or batch, out of the rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ... import _core
from ..._base.covariance import Covariance
from ..._base.jobs import Progress
from ..._base.types import Floats
from ..._data.observations import Observations
from ..._data.units import Units
from ..._fitted.layers.offsets import Offsets
from ..._learning.candidates import propose
from ..._learning.constraints import Constraints
from ..._learning.sites import Sites
from ..coding import constraints
from ..grouping import Grouping
from ..learners import native_gp
from ..options import Options
from . import offsets
from .stations import plain_levels

#: Refining a station's level moves it by about this many standard deviations of the rest of y.
_LEEWAY = 0.3
#: Levels are smooth if their error when left out is this share of their spread.
_SMOOTH = 0.02


@dataclass(frozen=True)
class Levelling:
    """In the user's units."""

    grouping: Grouping
    #: For each group.
    values: Floats
    #: That of the offsets. Stations have none, since their levels get a model of their own.
    std: float = 0.0

    def of(self, rows: Observations) -> Observations:
        return replace(rows, y=rows.y - self.values[self.grouping.numbers])

    def as_layer(self, rows: Observations, units: Units) -> Offsets:
        points, grouping = units.encode(rows.X), self.grouping
        return offsets.as_layer(
            self.values, self.std, points, grouping.numbers, grouping.kind == "tracks"
        )


def first_estimate(
    rows: Observations,
    units: Units,
    grouping: Grouping | None,
    options: Options,
    progress: Progress,
) -> Levelling | None:
    """None if the groups do not differ."""
    gp = native_gp(options)
    if grouping is None or grouping.kind == "sweeps":
        return None
    if grouping.labels is None and gp is not None and gp.noise == 0:
        return None
    if grouping.kind == "stations" and grouping.network is not None:
        levels = plain_levels(grouping.network, rows.y)
        if levels is None or _are_smooth(grouping.network.places, levels, options, progress):
            return None
        return Levelling(grouping, levels)
    if not 1 < int(grouping.numbers.max()) + 1 < len(rows):
        return None
    fixed = constraints(units, rows, options)
    sites = Sites.of(units.dataset(rows), fixed, options.seed, progress)
    if (found := offsets.estimate(sites, grouping.numbers)) is None:
        return None
    values, variance = found
    # The variance is itself uncertain, as is the mean of so few offsets.
    std = math.sqrt(variance * (1 + 3 / len(values)))
    return Levelling(grouping, values * units.y_scale, std * units.y_scale)


def _are_smooth(places: Floats, levels: Floats, options: Options, progress: Progress) -> bool:
    """Whether neighbours all but fix each level, as with a simulator's runs."""
    units = Units.robust(places, levels, options.lonlat)
    data, fixed = units.dataset(Observations(places, levels)), Constraints.of(None, units, False)
    found = propose(Sites.of(data, fixed, options.seed, progress), elaborate=False)
    errors = found.likelihood.left_out(found.likeliest)[0]
    return bool(np.sqrt(np.mean(errors**2)) < _SMOOTH)


def refined(
    first: Levelling,
    rows: Observations,
    units: Units,
    kernel: tuple[Covariance, tuple[float, ...]],
    seed: int,
    job: _core.Job,
) -> Levelling:
    """Estimated again, with the covariance and the metric that the levelled rows have shown."""
    start = replace(first, values=np.zeros_like(first.values)) if first.std else first
    found = equations(start, rows, units, kernel, seed, job)
    values, std = solved(found, start.values, first.std, units)
    return replace(first, values=values, std=std)


def equations(
    start: Levelling,
    rows: Observations,
    units: Units,
    kernel: tuple[Covariance, tuple[float, ...]],
    seed: int,
    job: _core.Job,
) -> offsets.Equations:
    """For the change from the `start`, in coded units."""
    data = units.dataset(start.of(rows)).rounded(job)
    layout = _core.Layout(job, data, kernel[1], seed)
    return offsets.equations(layout, data, start.grouping.numbers, kernel[0], job)


def solved(
    found: offsets.Equations, start: Floats, std: float, units: Units
) -> tuple[Floats, float]:
    """The values and the std of a `Levelling`, from those that the equations started with."""
    variance = (std / units.y_scale if std else _LEEWAY) ** 2
    values = start + offsets.solve(found, variance) * units.y_scale
    # The rough surface of the first estimate takes some of the offsets' variance for its own.
    spread = np.hypot.reduce(values) * math.sqrt(len(values) + 3) / len(values)
    return values, std and max(std, float(spread))
