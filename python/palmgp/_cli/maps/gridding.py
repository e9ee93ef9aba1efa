"""From points, or from a saved model, to a raster."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._base.jobs import Progress, working
from ..._base.types import Floats
from ..._io.messages import counted, listed, quoted, say
from ..._io.rasters import places, writing
from ..._io.rasters.grid import Wanted
from ..._io.rasters.packing import Packing
from ..._io.rasters.raster import Band
from ..._io.rasters.writing.plan import Cells, Plan
from ..._io.tables import axes
from ..._io.tables.choices import Reading
from ..._io.tables.opening import open_table
from ...plot._asking import moments, rows_to_draw, sphere_columns
from .. import fitting, notes, predicting, reports, training
from ..flags import Answers, Fitting
from ..notes import Fitted, Notes
from ..options import keep_apart
from . import frames, inputs, lengths, masks, parts
from .options import Area, Constant, Frame

_WINDOW = 512
_NODATA = -9999.0


@dataclass(frozen=True)
class _Map:
    """All that is settled before the first prediction."""

    plan: Plan
    answers: Answers
    systems: frames.Systems
    #: In the map's system.
    samples: Floats
    mask: Wanted | None
    reach: masks.Reach | None


def grid(
    data: Path,
    output: Path,
    plot: Path | None,
    frame: Frame,
    area: Area,
    flags: Fitting,
    answers: Answers,
    reading: Reading,
    jobs: int | None,
    as_json: bool,
) -> None:
    also = [item.name for item in area.rasters if isinstance(item, Constant)]
    with open_table(data, reading) as table:
        rows = training.prepare(table, reading, flags, jobs, coordinates_only=True, also=also)
    known = _with_coordinates(rows.notes, rows.inputs, "Name them, east first, with --inputs.")
    systems = frames.systems(frame, known)
    rows = replace(rows, notes=replace(known, geographic=places.in_degrees(systems.of_points)))
    points = rows.X[:, [rows.inputs.index(name) for name in known.coordinates]]
    with ExitStack() as stack:
        samples, values = points[rows.usable], rows.y[rows.each()[0].usable]
        chart = _lay_out(known, answers, systems, samples, values, frame, area, (), stack)
        _check_outputs(data, output, plot, chart, frame, area)
        x, y = places.moved(points[:, 0], points[:, 1], systems.of_points, systems.of_map)
        rows, given = inputs.join(rows, inputs.open_all(area.rasters, chart.plan.grid, stack), x, y)
        others = inputs.Inputs(rows.inputs, rows.notes, rows.categories, given)
        fitted = fitting.fit(table, rows, flags, jobs).first("The map")
        _write(fitted, chart, others, output, plot, jobs, as_json)


def predict(
    model: Path,
    grid: list[int],
    output: Path,
    plot: Path | None,
    frame: Frame,
    area: Area,
    answers: Answers,
    jobs: int | None,
    as_json: bool,
) -> None:
    fitted = notes.load(model).first("The map")
    fitted.model.n_jobs, known, names = jobs, fitted.notes, fitted.inputs
    if sphere := sphere_columns(fitted.model):
        known = replace(known, coordinates=[names[j] for j in sphere], geographic=True)
    known = _with_coordinates(known, names, "Fit it to columns with names such as x and y.")
    fitted, systems = replace(fitted, notes=known), frames.systems(frame, known)
    rows = rows_to_draw(fitted.model, None)
    samples = rows[:, [names.index(name) for name in known.coordinates]]
    if known.ranges:
        samples = _as_given(samples, [known.ranges[names.index(n)] for n in known.coordinates])
    with ExitStack() as stack:
        values = moments(fitted.model, rows[:: len(rows) // 200 + 1])[0]
        chart = _lay_out(known, answers, systems, samples, values, frame, area, grid, stack)
        _check_outputs(model, output, plot, chart, frame, area)
        given = inputs.open_all(area.rasters, chart.plan.grid, stack)
        others = inputs.Inputs(names, known, fitted.categories, given)
        _write(fitted, chart, others, output, plot, jobs, as_json)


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
    answers: Answers,
    systems: frames.Systems,
    samples: Floats,
    values: Floats,
    frame: Frame,
    area: Area,
    counts: Sequence[int],
    stack: ExitStack,
) -> _Map:
    frames.check_samples(samples, systems)
    samples = np.column_stack(
        places.moved(samples[:, 0], samples[:, 1], systems.of_points, systems.of_map)
    )
    mask = masks.open_mask(area.mask, stack) if area.mask else None
    grid = frames.choose(frame, systems, samples, mask, counts)
    wanted = masks.cells_in(mask, area.mask, grid) if mask and area.mask else None
    reach = None
    if area.max_distance:
        distance = lengths.in_units(area.max_distance, grid.crs, "--max-distance")
        say(f"Predicting up to {lengths.spelled(distance, grid.crs)} from a sample.")
        reach = masks.Reach(samples, distance, grid.geographic)
    name = known.target or "y"
    band = Band(name, _packing(values))
    return _Map(
        Plan(grid, name, [band], parts.of(answers)), answers, systems, samples, wanted, reach
    )


def _packing(values: Floats) -> Packing:
    """Single precision, unless it would blur the differences between the values."""
    size, span = np.abs(values).max(), np.ptp(values)
    single = not size or (1e-25 < size < 1e30 and (not span or span > 1e-3 * size))
    clear = values.min() - span > _NODATA or values.max() + span < _NODATA
    return Packing(np.dtype(np.float32 if single else np.float64), codes=(_NODATA,) * bool(clear))


def _check_outputs(
    source: Path, output: Path, plot: Path | None, chart: _Map, frame: Frame, area: Area
) -> None:
    for path in (source, frame.like.path if frame.like else None, *area.files):
        keep_apart([path], [*writing.files(output, chart.plan), plot])
    writing.check(output, chart.plan)


def _write(
    fitted: Fitted,
    chart: _Map,
    others: inputs.Inputs,
    output: Path,
    plot: Path | None,
    jobs: int | None,
    as_json: bool,
) -> None:
    plan, grid, tally = chart.plan, chart.plan.grid, Counter[str]()
    # One bar serves the whole map, in place of the model's own for each window.
    fitted.model.verbose = False
    with working("Predicting", jobs, "auto") as progress:
        blocks = _blocks(fitted, chart, others, tally, progress)
        if plot:
            from ..pictures.rasters import Preview

            preview = Preview(plan, mask=chart.mask)
            blocks = preview.watch(blocks)
        writing.write(output, plan, blocks)
    empty = grid.height * grid.width - tally["predicted"]
    names = " and ".join(map(str, writing.files(output, plan)))
    system = f" in {places.named(grid.crs)}" if grid.crs else ""
    left = f", with {counted(empty, 'cell')} empty" if empty else ""
    say(f"Wrote {names}: {grid.width:,} by {grid.height:,} cells{system}{left}.")
    if grid.crs is None:
        say("The map has no coordinate system. For a GIS to place it, give --crs.")
    if plot:
        from .. import pictures

        pictures.save(preview.of_grid(chart.samples), plot)
    if as_json:
        facts = {"width": grid.width, "height": grid.height, "cell": list(grid.cell)}
        more = {"crs": grid.crs and grid.crs.to_string(), "cells_empty": empty}
        reports.show(reports.describe(fitted) | facts | more, as_json)


def _blocks(
    fitted: Fitted, chart: _Map, others: inputs.Inputs, tally: Counter[str], progress: Progress
) -> Iterator[Cells]:
    grid, systems = chart.plan.grid, chart.systems
    east, north = map(fitted.inputs.index, fitted.notes.coordinates)
    middle = np.mean(fitted.notes.ranges[east]) if fitted.notes.ranges else 0.0
    least = np.inf
    for window in grid.windows(_WINDOW):
        x, y = grid.centres(*window)
        wanted = chart.mask(*window).copy() if chart.mask else np.ones(x.shape, dtype=bool)
        if chart.reach:
            wanted[wanted] = chart.reach.holds(x[wanted], y[wanted])
        images = np.full((len(chart.answers.parts), *x.shape), np.nan)
        if wanted.any():
            X = others.at(x[wanted], y[wanted], fitted.categories)
            x, y = places.moved(x[wanted], y[wanted], grid.crs, systems.of_points)
            if places.in_degrees(systems.of_points):
                # A model that is not on the sphere knows its longitudes in one form only.
                x = x if fitted.notes.geographic else places.turned(x, float(middle))
                y = np.where(np.abs(y) <= 90 + 1e-6, np.clip(y, -90, 90), np.nan)
            X[:, east], X[:, north] = x, y
            images[:, wanted] = found = predicting.predict(fitted, X, chart.answers)
            least = min(least, predicting.lowest(found, chart.answers))
        tally.update(all=wanted.size, predicted=int(np.count_nonzero(~np.isnan(images[0]))))
        progress.report(tally["all"] / (grid.height * grid.width))
        yield Cells(0, *window, images[0], list(images[1:]))
    if not tally["predicted"]:
        raise ValueError("Every cell would be empty. Check --mask, --max-distance and --covariate.")
    predicting.mind_sign(fitted, least)
