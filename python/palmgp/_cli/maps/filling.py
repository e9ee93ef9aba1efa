"""Fills the gaps in a raster file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.jobs import Progress, working
from ..._estimators.filling.blocks import fill_blocks
from ..._estimators.filling.scene import Scene
from ..._io.messages import counted, listed, quoted, say
from ..._io.rasters import places, writing
from ..._io.rasters.opening import open_raster
from ..._io.rasters.raster import Raster
from ..._io.rasters.writing.plan import STD, Cells, Plan
from ..._io.tables.choices import Reading
from .. import reports
from ..flags import Fitting
from ..options import keep_apart
from . import census, covariates, lengths, masks
from .options import Area

_MOST_CELLS = 10**10
#: If more of a raster than this is filled, some of it may be sea or margin.
_SUSPECT_SHARE = 0.3


def fill(
    data: Path,
    output: Path,
    plot: Path | None,
    area: Area,
    flags: Fitting,
    reading: Reading,
    jobs: int | None,
    as_json: bool,
) -> None:
    with ExitStack() as stack:
        raster = stack.enter_context(
            open_raster(data, flags.target, "with --target", reading.encoding)
        )
        plan = _plan(raster, flags)
        for source in (data, *area.files):
            keep_apart([source], [*writing.files(output, plan), plot])
        writing.check(output, plan)
        scene = _surroundings(raster, area, stack)

        raster.mark_gaps(reading.nodata)
        found = census.take(raster, guess=not reading.nodata)
        plan = replace(plan, bands=[raster.bands[i] for i in plan.origins], span=found.span)
        gaps = _count_gaps(plan, raster, found)

        tally: Counter[str] = Counter()
        with working("Filling", jobs, "auto") as progress:
            blocks = _counting(_blocks(raster, scene, found, None, progress), tally)
            if plot:
                from ..pictures.rasters import Preview

                preview = Preview(plan, _most_telling(plan, found), scene.wanted)
                blocks = preview.watch(blocks)
            writing.write(output, plan, blocks)

    filled, empty = gaps - tally["empty"], tally["empty"]
    left = f", left {empty:,} empty" if empty else ""
    names = " and ".join(map(str, writing.files(output, plan)))
    say(f"Filled {counted(filled, 'cell')}{left}, and wrote {names}.")
    if filled > _SUSPECT_SHARE * tally["all"] and not (area.mask or area.max_distance):
        say("To keep the sea or a margin empty, give --mask or --max-distance.")
    if plot:
        from .. import pictures

        pictures.save(preview.of_filling(), plot)
    if as_json:
        counts = {"bands": len(plan.bands), "cells_filled": filled, "cells_empty": empty}
        reports.show({"width": plan.grid.width, "height": plan.grid.height} | counts, as_json)


def _plan(raster: Raster, flags: Fitting) -> Plan:
    if (cells := raster.grid.height * raster.grid.width * len(raster.bands)) > _MOST_CELLS:
        raise ValueError(f"{raster.path} has {cells:,} cells, over {_MOST_CELLS:,}. Split it.")
    if raster.classes and flags.target is None:
        raise ValueError(
            f"{raster.path} has a table of colours or flags, so it seems to hold classes, which "
            f"cannot be averaged. If it holds measurements, give --target {quoted(raster.name)}."
        )
    origins = range(len(raster.bands)) if raster.chosen is None else [raster.chosen]
    bands = [raster.bands[origin] for origin in origins]
    name = raster.name if raster.chosen is None else bands[0].name
    return Plan(raster.grid, name, bands, [STD], raster, origins)


def _surroundings(raster: Raster, area: Area, stack: ExitStack) -> Scene:
    """All of a scene but its layers."""
    grid, wanted, distance = raster.grid, None, None
    x, y = grid.axes()
    # A rotated grid's axes are no longitudes, and some files claim degrees that they do not have.
    geographic = grid.geographic and not grid.rotated and np.abs(y).max() <= 90 + grid.cell[1]
    if area.mask:
        wanted = masks.cells_in(masks.open_mask(area.mask, stack), area.mask, grid)
    if area.max_distance:
        distance = lengths.in_units(area.max_distance, grid.crs, "--max-distance")
        say(f"Filling up to {lengths.spelled(distance, grid.crs)} from a known cell.")
        distance *= places.METRES_PER_DEGREE if geographic else 1
    images = [image for item in area.rasters for image in covariates.images(item, grid, stack)]
    y = np.clip(y, -90, 90) if geographic else y
    return Scene([], y, x, bool(geographic), images, raster.times, wanted, distance)


def _count_gaps(plan: Plan, raster: Raster, found: census.Census) -> int:
    grid, count = plan.grid, len(plan.bands)
    gaps = sum(found.gaps[origin] for origin in plan.origins)
    if gaps == grid.height * grid.width * count:
        raise ValueError(
            f"Every cell of {quoted(plan.name)} in {raster.path} is a gap, so there is nothing to "
            "fill them from. Check its no-data value, its mask and its valid range."
        )
    images = f"{counted(count, 'image')} of " if count > 1 else ""
    if gaps:
        say(f"Found {counted(gaps, 'gap')} in {images}{grid.width:,} by {grid.height:,} cells.")
    else:
        say(f"{raster.path} has no gaps. If a number marks them, give --nodata.")
    if raster.chosen is not None and len(raster.bands) > 1:
        others = [band.name for i, band in enumerate(raster.bands) if i != raster.chosen]
        say(f"Borrowing from {listed(others)}.")
    return gaps


def _blocks(
    raster: Raster, around: Scene, found: census.Census, estimator: Any, progress: Progress
) -> Iterator[Cells]:
    """One scene for each stack, such as the dates at one depth."""
    images = [partial(raster.read, band) for band in range(len(raster.bands))]
    if raster.chosen is not None:
        chosen = images.pop(raster.chosen)
        scene = replace(around, layers=[chosen], covariates=[*around.covariates, *images])
        for _, rows, columns, values, std in fill_blocks(scene, progress, estimator):
            yield Cells(0, rows, columns, values, [std])
        return
    size, count = raster.grid.height * raster.grid.width, len(raster.stacks)
    for number, bands in enumerate(raster.stacks):
        if {found.gaps[band] for band in bands} in ({0}, {size}):
            # There is nothing to fill, or nothing to fill it from.
            for band, window in ((band, at) for band in bands for at in raster.grid.windows()):
                values = images[band](*window)
                yield Cells(band, *window, values, [np.abs(values * 0)])
            continue
        scene = replace(around, layers=[images[band] for band in bands])
        part = progress.part(number / count, (number + 1) / count)
        for layer, rows, columns, values, std in fill_blocks(scene, part, estimator):
            yield Cells(bands[layer], rows, columns, values, [std])


def _counting(blocks: Iterable[Cells], tally: Counter[str]) -> Iterator[Cells]:
    for cells in blocks:
        tally.update(all=cells.values.size, empty=int(np.count_nonzero(np.isnan(cells.values))))
        yield cells


def _most_telling(plan: Plan, found: census.Census) -> int:
    """The band to draw: the one that is nearest to half gaps."""
    shares = np.take(found.gaps, plan.origins) / (plan.grid.height * plan.grid.width)
    return int(np.argmax(shares * (1 - shares)))
