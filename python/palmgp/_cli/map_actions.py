"""What each command does with a raster: it calls, writes and prints. This needs the geo extra."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path

from .._data import earth
from .._io.messages import counted, quoted, say
from .._io.rasters import writing
from .._io.rasters.opening import is_table as is_table
from .._io.rasters.opening import open_raster
from .._io.rasters.raster import Raster
from .._io.rasters.writing.plan import Cells, Plan
from .._io.tables.choices import Reading
from .._io.tables.opening import open_table
from .._maps import filling, gridding, hiding
from .._maps.choices import Area, Frame
from .._tabular import notes
from .._tabular.choices import MEAN_AND_STD, Answers, Fitting
from .._tabular.columns import Columns
from . import reports
from .options import keep_apart

# `pictures` is imported where it is used, since matplotlib is slow to load.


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
    request = _request(data, output, plot, frame, area, answers)
    with ExitStack() as stack:
        columns = Columns(stack.enter_context(open_table(data, reading, flags.target)), reading)
        first, *others = gridding.of_points(columns, request, flags, jobs, stack)
        if others:
            say(f"The map is of {quoted(first.layout.plan.name)}, the first target.")
        _write(first, output, plot, as_json)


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
    fitted, request = notes.load(model), _request(model, output, plot, frame, area, answers)
    fitted.model.n_jobs = jobs
    with ExitStack() as stack:
        _write(gridding.of_model(fitted, request, grid, stack), output, plot, as_json)


def fill(
    data: Path,
    output: Path,
    plot: Path | None,
    area: Area,
    flags: Fitting,
    answers: Answers,
    reading: Reading,
    jobs: int | None,
    as_json: bool,
) -> None:
    def check(plan: Plan, area: Area) -> None:
        _check([data, *area.files], output, plot, plan)

    with ExitStack() as stack:
        raster = _opened(data, flags, reading, stack)
        made = filling.of_raster(raster, area, flags, answers, reading, jobs, stack, check)
        plan = made.plan
        blocks: Iterable[Cells] = stack.enter_context(closing(made.blocks()))
        if plot:
            from .pictures.rasters import Preview

            preview = Preview(plan, made.telling, made.around.wanted)
            blocks = preview.watch(blocks)
        writing.write(output, plan, blocks)

    filled = made.gaps - made.empty
    left = f", left {made.empty:,} empty" if made.empty else ""
    say(f"Filled {counted(filled, 'cell')}{left}, and wrote {_names(output, plan)}.")
    made.advise()
    if plot:
        from . import pictures

        pictures.save(preview.of_filling(), plot)
    if as_json:
        counts = {"bands": len(plan.bands), "cells_filled": filled, "cells_empty": made.empty}
        reports.show({"width": plan.grid.width, "height": plan.grid.height} | counts, as_json)


def validate(
    data: Path,
    plot: Path | None,
    area: Area,
    flags: Fitting,
    reading: Reading,
    jobs: int | None,
    as_json: bool,
) -> None:
    keep_apart([data, *area.files], [plot])
    with ExitStack() as stack:
        raster = _opened(data, flags, reading, stack)
        made = filling.of_raster(raster, area, flags, MEAN_AND_STD, reading, jobs, stack)
        found = hiding.validate(made, flags.seed)
    if plot:
        from . import pictures

        name = made.plan.bands[made.telling].name
        pictures.save(pictures.of_hidden(found.truth, found.mean, name), plot)
    if as_json:
        reports.show(found.report, as_json)
    else:
        reports.show_validation(found.report, "cells")


def _opened(data: Path, flags: Fitting, reading: Reading, stack: ExitStack) -> Raster:
    assert not isinstance(flags.target, tuple)
    return stack.enter_context(open_raster(data, flags.target, "with --target", reading.encoding))


def _request(
    source: Path, output: Path, plot: Path | None, frame: Frame, area: Area, answers: Answers
) -> gridding.Request:
    sources = [source, frame.like.path if frame.like else None, *area.files]
    return gridding.Request(frame, area, answers, lambda plan: _check(sources, output, plot, plan))


def _check(sources: list[Path | None], output: Path, plot: Path | None, plan: Plan) -> None:
    keep_apart(sources, [*writing.files(output, plan), plot])
    writing.check(output, plan)


def _names(output: Path, plan: Plan) -> str:
    return " and ".join(map(str, writing.files(output, plan)))


def _write(made: gridding.Map, output: Path, plot: Path | None, as_json: bool) -> None:
    plan, grid = made.layout.plan, made.layout.plan.grid
    with closing(made.blocks()) as predicted:
        blocks: Iterable[Cells] = predicted
        if plot:
            from .pictures.rasters import Preview

            preview = Preview(plan, mask=made.layout.mask)
            blocks = preview.watch(blocks)
        writing.write(output, plan, blocks)
    empty = math.prod(grid.shape) - made.predicted
    system = f" in {earth.named(grid.crs)}" if grid.crs else ""
    left = f", with {counted(empty, 'cell')} empty" if empty else ""
    say(f"Wrote {_names(output, plan)}: {grid.width:,} by {grid.height:,} cells{system}{left}.")
    if grid.crs is None:
        say("The map has no coordinate system. For a GIS to place it, give --crs.")
    if plot:
        from . import pictures

        pictures.save(preview.of_grid(made.layout.samples), plot)
    if as_json:
        facts = {"width": grid.width, "height": grid.height, "cell": list(grid.cell)}
        more = {"crs": grid.crs and grid.crs.to_string(), "cells_empty": empty}
        reports.show(reports.describe(made.fitted) | facts | more, as_json)
