"""Fills the gaps in a raster file."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._base.jobs import Progress, working
from ..._fitted.warp import Warp
from ..._io.messages import counted, listed, quoted, say
from ..._io.rasters import places, writing
from ..._io.rasters.grid import Grid
from ..._io.rasters.opening import open_raster
from ..._io.rasters.raster import Raster
from ..._io.rasters.writing.plan import Cells, Plan
from ..._io.tables.choices import Reading
from ..._raster.blocks import fill_blocks
from ..._raster.scene import Block, Image, Scene
from .. import reports
from ..flags import Answers, Fitting
from ..options import keep_apart
from . import census, covariates, lengths, masks, parts, scales
from .options import Area, Source

_MOST_CELLS = 10**10
#: If more of a raster than this is filled, some of it may be sea or margin.
_SUSPECT_SHARE = 0.3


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
    with ExitStack() as stack:
        raster = stack.enter_context(
            open_raster(data, flags.target, "with --target", reading.encoding)
        )
        plan = _plan(raster, flags, answers)
        named = [_covariate(name, raster, plan) for name in flags.covariates]
        area = replace(area, rasters=(*area.rasters, *named))
        for source in (data, *area.files):
            keep_apart([source], [*writing.files(output, plan), plot])
        writing.check(output, plan)
        scene = _surroundings(raster, area, stack)

        raster.mark_gaps(reading.nodata)
        found = census.take(raster, guess=reading.guesses_codes and not reading.nodata)
        bands = [raster.bands[origin] for origin in plan.origins]
        plan = replace(plan, bands=bands, span=found.span(plan.origins))
        gaps, telling = _count_gaps(plan, raster, found), _most_telling(plan, found)
        if not named:
            scene = replace(scene, covariates=[*scene.covariates, *_other_bands(raster)])
        warp = scales.choose(raster, [plan.origins[telling], *plan.origins], plan.span, flags, jobs)

        tally = _Tally()
        with working("Filling", jobs, "auto") as progress:
            blocks = tally.watch(_blocks(raster, scene, found, warp, answers, progress))
            if plot:
                from ..pictures.rasters import Preview

                preview = Preview(plan, telling, scene.wanted)
                blocks = preview.watch(blocks)
            writing.write(output, plan, blocks)

    filled = gaps - tally.empty
    left = f", left {tally.empty:,} empty" if tally.empty else ""
    names = " and ".join(map(str, writing.files(output, plan)))
    say(f"Filled {counted(filled, 'cell')}{left}, and wrote {names}.")
    if filled > _SUSPECT_SHARE * tally.cells and not (area.mask or area.max_distance):
        more = " With 0, only what some image knows is filled." * (len(bands) > 1)
        say(f"To keep the sea or a margin empty, give --mask or --max-distance.{more}")
    if tally.least < 0 <= plan.span[0] and bands[0].packing.allowed[0] < 0:
        say("No known cell is negative, and some filled ones are. To prevent it, give --bounds 0,")
    if plot:
        from .. import pictures

        pictures.save(preview.of_filling(), plot)
    if as_json:
        counts = {"bands": len(plan.bands), "cells_filled": filled, "cells_empty": tally.empty}
        reports.show({"width": plan.grid.width, "height": plan.grid.height} | counts, as_json)


@dataclass
class _Tally:
    cells: int = 0
    empty: int = 0
    least: float = math.inf

    def watch(self, blocks: Iterable[Cells]) -> Iterator[Cells]:
        for block in blocks:
            self.cells += block.values.size
            self.empty += int(np.count_nonzero(np.isnan(block.values)))
            self.least = float(np.fmin.reduce(block.values, axis=None, initial=self.least))
            yield block


def _plan(raster: Raster, flags: Fitting, answers: Answers) -> Plan:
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
    told = parts.of(answers, [name, *(band.name for band in bands)], raster.taken)
    return Plan(raster.grid, name, bands, told, raster, origins)


def _covariate(name: str, raster: Raster, plan: Plan) -> Source:
    """--covariates names the file's own bands or variables, but is easily typed for --covariate."""
    if name not in raster.taken and Path(name).is_file():
        return Source(Path(name))
    if name.casefold() in (own.casefold() for own in (plan.name, *(b.name for b in plan.bands))):
        raise ValueError(
            f"{quoted(name)} is being filled, so it cannot be among --covariates. "
            "Name what is to be filled with --target."
        )
    return Source(raster.path, name)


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
        if distance:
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
    return gaps


def _other_bands(raster: Raster) -> list[Image]:
    """Those that a band which was named borrows from."""
    others = [band for band in raster.quantities() if band != raster.chosen]
    if raster.chosen is None or not others:
        return []
    say(f"Borrowing from {listed([raster.bands[band].name for band in others])}.")
    return [partial(raster.read, band) for band in others]


def _blocks(
    raster: Raster,
    around: Scene,
    found: census.Census,
    warp: Warp,
    answers: Answers,
    progress: Progress,
) -> Iterator[Cells]:
    """One scene for each stack, such as the dates at one depth."""
    stacks = raster.stacks if raster.chosen is None else [[raster.chosen]]
    size, plain = raster.grid.height * raster.grid.width, warp == Warp() and answers == Answers()
    for number, bands in enumerate(stacks):
        images = [partial(raster.read, band) for band in bands]
        if {found.gaps[band] for band in bands} in ({0}, {size}):
            # There is nothing to fill, or nothing to fill it from.
            blocks = _unchanged(images, raster.grid)
        else:
            scene = replace(around, layers=[scales.warped(image, warp) for image in images])
            part = progress.part(number / len(stacks), (number + 1) / len(stacks))
            blocks = fill_blocks(scene, part)
        for layer, rows, columns, mean, std in blocks:
            found_here = [mean, std]
            if not plain:
                found_here = scales.results(images[layer](rows, columns), mean, std, warp, answers)
            band = bands[layer] if raster.chosen is None else 0
            yield Cells(band, rows, columns, found_here[0], found_here[1:])


def _unchanged(images: Sequence[Image], grid: Grid) -> Iterator[Block]:
    for layer, image in enumerate(images):
        for window in grid.windows():
            values = image(*window)
            yield Block(layer, *window, values, np.abs(values * 0))


def _most_telling(plan: Plan, found: census.Census) -> int:
    """The band to draw: the one that is nearest to half gaps."""
    shares = np.take(found.gaps, plan.origins) / (plan.grid.height * plan.grid.width)
    return int(np.argmax(shares * (1 - shares)))
