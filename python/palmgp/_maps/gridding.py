"""From points, or from a saved model, to the windows of a raster."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from .._base.jobs import working
from .._base.types import Floats
from .._data import earth
from .._io.messages import listed, quoted, report, say
from .._io.rasters.grid import Wanted
from .._io.rasters.packing import Packing
from .._io.rasters.raster import Band
from .._io.rasters.writing.plan import Cells, Plan
from .._io.tables import axes
from .._tabular import fitting, predicting, training
from .._tabular.choices import Answers, Fitting
from .._tabular.columns import Columns
from .._tabular.notes import Fitted, Notes
from ..plot._asking import moments, rows_to_draw, sphere_columns
from . import frames, inputs, lengths, masks, parts
from .choices import Area, Constant, Frame

_WINDOW = 512
_NODATA = -9999.0


@dataclass(frozen=True)
class Request:
    frame: Frame
    area: Area
    answers: Answers
    #: It may refuse a map, before any work is done for it.
    check: Callable[[Plan], None]


@dataclass(frozen=True)
class Layout:
    """All that is settled before the fit."""

    plan: Plan
    answers: Answers
    systems: frames.Systems
    #: In the map's system.
    samples: Floats
    mask: Wanted | None
    reach: masks.Reach | None


@dataclass
class Map:
    """It is predicted as its `blocks` are taken, while the stack that it was made on is open."""

    layout: Layout
    fitted: Fitted
    others: inputs.Inputs
    #: The cells so far that have a value.
    predicted: int = 0

    def blocks(self) -> Generator[Cells, None, None]:
        layout, model = self.layout, self.fitted.model
        windows, least = [*layout.plan.grid.windows(_WINDOW)], np.inf
        # One bar serves the whole map, in place of the model's own for each window.
        verbose, model.verbose = model.verbose, False
        with working("Predicting", model.n_jobs, verbose) as progress:
            for done, window in enumerate(windows, 1):
                x, y = layout.plan.grid.centres(*window)
                wanted = layout.mask(*window).copy() if layout.mask else np.ones(x.shape, bool)
                if layout.reach:
                    wanted[wanted] = layout.reach.holds(x[wanted], y[wanted])
                images = np.full((len(layout.answers.parts), *x.shape), np.nan)
                if wanted.any():
                    images[:, wanted] = found = self._at(x[wanted], y[wanted])
                    least = min(least, predicting.lowest(found, layout.answers))
                self.predicted += int(np.count_nonzero(~np.isnan(images[0])))
                progress.report(done / len(windows))
                yield Cells(0, *window, images[0], list(images[1:]))
        if not self.predicted:
            raise ValueError(
                "Every cell would be empty. Check --mask, --max-distance and --covariate."
            )
        predicting.mind_sign(self.fitted, least)

    def _at(self, x: Floats, y: Floats) -> Floats:
        fitted, own = self.fitted, self.layout.systems.of_points
        east, north = map(fitted.inputs.index, fitted.notes.coordinates)
        X = self.others.at(x, y, fitted.categories)
        x, y = earth.moved(x, y, self.layout.plan.grid.crs, own)
        if earth.in_degrees(own):
            # A model that is not on the sphere knows its longitudes in one form only.
            middle = np.mean(fitted.notes.ranges[east]) if fitted.notes.ranges else 0.0
            x = x if fitted.notes.geographic else earth.turned(x, float(middle))
            y = np.where(np.abs(y) <= 90 + 1e-6, np.clip(y, -90, 90), np.nan)
        X[:, east], X[:, north] = x, y
        return predicting.predict(fitted, X, self.layout.answers)


def of_points(
    columns: Columns, request: Request, flags: Fitting, jobs: int | None, stack: ExitStack
) -> list[Map]:
    """One for each target."""
    given = request.area.rasters
    also = [item.name for item in given if isinstance(item, Constant)]
    rows = training.prepare(columns, flags, jobs, coordinates_only=True, also=also)
    known = _with_coordinates(rows.notes, rows.inputs, "Name them, east first, with --inputs.")
    systems = frames.systems(request.frame, known)
    rows = replace(rows, notes=replace(known, geographic=earth.in_degrees(systems.of_points)))
    points = rows.X[:, [rows.inputs.index(name) for name in known.coordinates]]
    samples, values = points[rows.usable], rows.y[rows.each()[0].usable]
    layout = _lay_out(known, request, systems, samples, values, (), stack)
    x, y = earth.moved(points[:, 0], points[:, 1], systems.of_points, systems.of_map)
    rows, opened = inputs.join(rows, inputs.open_all(given, layout.plan.grid, stack), x, y)
    others = inputs.Inputs(rows.inputs, rows.notes, rows.categories, opened)
    singles, maps = fitting.fit(columns.table, rows, flags, jobs).each(), []
    for single, own in zip(singles, rows.each(), strict=True):
        name = own.targets[0].name
        plan = replace(layout.plan, name=name, bands=[Band(name, _packing(own.y[own.usable]))])
        maps.append(Map(replace(layout, plan=plan), single, others))
    return maps


def of_model(fitted: Fitted, request: Request, counts: Sequence[int], stack: ExitStack) -> Map:
    """`counts` are the columns and the rows, if the user has given those."""
    fitted = fitted.first("The map")
    known, names = fitted.notes, fitted.inputs
    if sphere := sphere_columns(fitted.model):
        known = replace(known, coordinates=[names[j] for j in sphere], geographic=True)
    known = _with_coordinates(known, names, "Fit it to columns with names such as x and y.")
    fitted, systems = replace(fitted, notes=known), frames.systems(request.frame, known)
    rows = rows_to_draw(fitted.model, None)
    samples = rows[:, [names.index(name) for name in known.coordinates]]
    if known.ranges:
        samples = _as_given(samples, [known.ranges[names.index(n)] for n in known.coordinates])
    values = moments(fitted.model, rows[:: len(rows) // 200 + 1])[0]
    layout = _lay_out(known, request, systems, samples, values, counts, stack)
    given = inputs.open_all(request.area.rasters, layout.plan.grid, stack)
    return Map(layout, fitted, inputs.Inputs(names, known, fitted.categories, given))


def _as_given(samples: Floats, ranges: list[list[float]]) -> Floats:
    """A model keeps longitudes from -180 to 180, and its table may have had them from 0 to 360."""
    (west, east), x = ranges[0], samples[:, 0]
    if east > 180 and east - west <= 360 and x.min() < min(west, 0) - 1e-6:
        return np.column_stack([x % 360, samples[:, 1]])
    return samples


def _with_coordinates(known: Notes, names: list[str], cure: str) -> Notes:
    if known.coordinates:
        return known
    numbers = {j: name for j, name in enumerate(names) if name not in known.dates}
    for pair in axes.pairs(numbers):
        return replace(known, coordinates=[names[pair.east], names[pair.north]])
    near = [name for name in numbers.values() if name not in known.covariates]
    if len(near) != 2 and len(near := list(numbers.values())) != 2:
        raise ValueError(f"A map needs two coordinates, and the inputs are {listed(names)}. {cure}")
    east, north = near
    say(f"Taking {quoted(east)} to run east, and {quoted(north)} north.")
    return replace(known, coordinates=[east, north])


def _lay_out(
    known: Notes,
    request: Request,
    systems: frames.Systems,
    samples: Floats,
    values: Floats,
    counts: Sequence[int],
    stack: ExitStack,
) -> Layout:
    frames.check_samples(samples, systems)
    samples = np.column_stack(
        earth.moved(samples[:, 0], samples[:, 1], systems.of_points, systems.of_map)
    )
    area, name = request.area, known.target or "y"
    mask = masks.open_mask(area.mask, stack) if area.mask else None
    grid = frames.choose(request.frame, systems, samples, mask, counts)
    wanted = masks.cells_in(mask, area.mask, grid) if mask and area.mask else None
    reach = None
    if area.max_distance:
        distance = lengths.Distance.of(area.max_distance, grid, grid.geographic)
        report(f"Predicting up to {distance.spelled} from a sample.")
        reach = masks.Reach(samples, distance)
    request.check(
        plan := Plan(grid, name, [Band(name, _packing(values))], parts.of(request.answers))
    )
    return Layout(plan, request.answers, systems, samples, wanted, reach)


def _packing(values: Floats) -> Packing:
    """Single precision, unless it would blur the differences between the values."""
    size, span = np.abs(values).max(), np.ptp(values)
    single = not size or (1e-25 < size < 1e30 and (not span or span > 1e-3 * size))
    clear = values.min() - span > _NODATA or values.max() + span < _NODATA
    return Packing(np.dtype(np.float32 if single else np.float64), codes=(_NODATA,) * bool(clear))
