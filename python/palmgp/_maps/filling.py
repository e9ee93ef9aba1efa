"""Fills the gaps in a raster, a window at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from .._base.jobs import Progress, working
from .._fitted.warp import Warp
from .._io.messages import counted, listed, quoted, report, say
from .._io.rasters.grid import Grid
from .._io.rasters.raster import Raster
from .._io.rasters.writing.plan import Cells, Plan
from .._io.tables.choices import Reading
from .._raster.blocks import fill_blocks
from .._raster.scene import Block, Image, Scene
from .._tabular.choices import Answers, Fitting
from . import census, covariates, lengths, masks, parts, scales
from .choices import Area, Source

_MOST_CELLS = 10**10
#: If more of a raster than this is filled, some of it may be sea or margin.
_SUSPECT_SHARE = 0.3


@dataclass
class Fill:
    """It is filled as its `blocks` are taken, while the stack that it was made on is open."""

    raster: Raster
    plan: Plan
    #: All of a scene but its layers.
    around: Scene
    found: census.Census
    warp: Warp
    answers: Answers
    jobs: int | None
    #: The cells so far that are left empty, and the least value.
    empty: int = 0
    least: float = math.inf

    @property
    def gaps(self) -> int:
        return sum(self.found.gaps[origin] for origin in self.plan.origins)

    @property
    def telling(self) -> int:
        return _most_telling(self.plan, self.found)

    def blocks(self) -> Generator[Cells, None, None]:
        with working("Filling", self.jobs, "auto") as progress:
            given = self.raster, self.around, self.found, self.warp, self.answers
            for block in _blocks(*given, progress):
                self.empty += int(np.count_nonzero(np.isnan(block.values)))
                self.least = float(np.fmin.reduce(block.values, axis=None, initial=self.least))
                yield block

    def advise(self) -> None:
        """Once every block has been taken."""
        plan, around = self.plan, self.around
        cells = math.prod(plan.grid.shape) * len(plan.bands)
        is_held = around.wanted or around.holes_only or around.max_distance is not None
        if self.gaps - self.empty > _SUSPECT_SHARE * cells and not is_held:
            more = " With 0, only what some image knows is filled." * (len(plan.bands) > 1)
            say(
                "To keep the sea or a margin empty, give --holes-only, --mask or "
                f"--max-distance.{more}"
            )
        if self.least < 0 <= plan.span[0] and plan.bands[0].packing.allowed[0] < 0:
            say(
                "No known cell is negative, and some filled ones are. To prevent it, give "
                "--bounds 0,"
            )


def of_raster(
    raster: Raster,
    area: Area,
    flags: Fitting,
    answers: Answers,
    reading: Reading,
    jobs: int | None,
    stack: ExitStack,
    check: Callable[[Plan, Area], None] = lambda *_: None,
) -> Fill:
    """`check` may refuse the fill, before any work is done for it."""
    plan = _plan(raster, flags, answers)
    named = [_covariate(name, raster, plan) for name in flags.covariates]
    check(plan, area := replace(area, rasters=(*area.rasters, *named)))
    scene = _surroundings(raster, area, stack)

    raster.mark_gaps(reading.nodata)
    found = census.take(raster, guess=reading.guesses_codes)
    if (code := found.doubtful) is not None:
        raise ValueError(
            f"{raster.path} repeats {code:.8g}, which looks like a code. If it marks gaps, give "
            f"--nodata {code:.8g}. If it is real, give --nodata none."
        )
    bands = [raster.bands[origin] for origin in plan.origins]
    plan = replace(plan, bands=bands, span=found.span(plan.origins))
    _count_gaps(plan, raster, found)
    if not named:
        scene = replace(scene, covariates=[*scene.covariates, *_other_bands(raster)])
    order = [plan.origins[_most_telling(plan, found)], *plan.origins]
    images = [(raster.bands[band].name, partial(raster.read, band)) for band in order]
    values = scales.Values(str(raster.path), images, raster.grid.shape, plan.span)
    warp = scales.choose(values, flags, jobs)
    return Fill(raster, plan, scene, found, warp, answers, jobs)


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
        distance = lengths.Distance.of(area.max_distance, grid, bool(geographic))
        if distance.value:
            report(f"Filling up to {distance.spelled} from a known cell.")
    images = [image for item in area.rasters for image in covariates.images(item, grid, stack)]
    y = np.clip(y, -90, 90) if geographic else y
    scene = Scene([], y, x, bool(geographic), images, raster.times, wanted)
    return replace(_limited(scene, grid, distance), holes_only=area.holes_only)


def _limited(scene: Scene, grid: Grid, distance: lengths.Distance | None) -> Scene:
    if distance is None or (degrees := distance.degrees) is None:
        return replace(scene, max_distance=distance.value if distance else None)
    if not grid.rotated:
        return replace(scene, max_distance=distance.value, degrees=degrees)
    # The scene's x and y are then distances along the grid's sides.
    a, b, c, d, e, f = grid.transform[:6]
    a, d, b, e = a / grid.cell[0], d / grid.cell[0], b / grid.cell[1], e / grid.cell[1]
    return replace(
        scene,
        max_distance=distance.value,
        degrees=lambda x, y: degrees(c + a * x + b * y, f + d * x + e * y),
    )


def _count_gaps(plan: Plan, raster: Raster, found: census.Census) -> None:
    grid, count = plan.grid, len(plan.bands)
    gaps = sum(found.gaps[origin] for origin in plan.origins)
    if gaps == grid.height * grid.width * count:
        raise ValueError(
            f"Every cell of {quoted(plan.name)} in {raster.path} is a gap, so there is nothing to "
            "fill them from. Check its no-data value, its mask and its valid range."
        )
    images = f"{counted(count, 'image')} of " if count > 1 else ""
    if gaps:
        report(f"Found {counted(gaps, 'gap')} in {images}{grid.width:,} by {grid.height:,} cells.")
    else:
        report(f"{raster.path} has no gaps. If a number marks them, give --nodata.")


def _other_bands(raster: Raster) -> list[Image]:
    """Those that a band which was named borrows from."""
    others = [band for band in raster.quantities() if band != raster.chosen]
    if raster.chosen is None or not others:
        return []
    report(f"Borrowing from {listed([raster.bands[band].name for band in others])}.")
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
