"""The commands, their flags and their usage errors. Nothing here waits for NumPy to load."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from .._base.extras import require_geo
from .._io.rasters import choices as rasters
from .._io.tables.choices import SUFFIXES
from . import map_options as maps
from . import options
from .interrupts import exit_at_once

#: The flags that mean something for any raster, and for one that is filled.
_FOR_RASTERS = ("output", "plot", "jobs", "as_json", "quantiles", "exceeds", *maps.AREA)
_FOR_FILLING = ("data", "target", "covariates", "warp", "bounds", "nodata", "encoding", "seed")

_table_or_raster = click.option(
    "-o",
    "--output",
    type=options.Destination(*SUFFIXES, *rasters.SUFFIXES),
    help="A table (.csv, .tsv, .csv.gz, .parquet, .xlsx, .gpkg) or a raster (.tif, .nc, .asc). "
    "Default: a table on standard output.",
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="palmgp", prog_name="palmgp")
def palmgp() -> None:
    """Gaussian-process regression on large tables and rasters.

    \b
    palmgp grid survey.csv --target height -o map.tif --plot map.png
    palmgp fill survey.csv --target height -o filled.csv
    palmgp fill cloudy.tif -o filled.tif

    An expert is a small model of the rows around one place. Many are blended into one surface.
    """


@palmgp.command()
@options.data
@click.option("-o", "--output", type=options.Destination(), required=True, help="The model file.")
@options.plot
@options.fitting
@options.reading
@options.jobs
@options.as_json
def fit(**given: Any) -> None:
    """Fit a model to a table, and save it."""
    _need_target(given)
    if given["output"].name.lower().endswith(SUFFIXES):
        raise click.UsageError(
            "fit writes a model, not a table. Give -o a name like model.palm, or use fill."
        )
    _actions().fit(**given)


@palmgp.command()
@options.data
@_table_or_raster
@options.plot
@maps.area_to_fill
@options.fitting
@options.answers
@options.reading
@options.verbatim
@options.jobs
@options.as_json
def fill(**given: Any) -> None:
    """Fill the gaps in a table or a raster.

    Every row of a table is written, with COL_mean and COL_std added. A row that has a value
    repeats it as its mean, with a standard deviation of 0.

    A GeoTIFF, ESRI ASCII grid or NetCDF file keeps its known cells, and gains their standard
    deviation. It needs --target only to choose among bands or variables.
    """
    if _is_raster(given["data"]):
        if not rasters.written_as(given["output"]):
            raise click.UsageError(
                f"{given['data']} is a raster. Give -o a .tif, .nc or .asc file."
            )
        maps.refuse("is for tables, and not rasters.", beyond=(*_FOR_RASTERS, *_FOR_FILLING))
        del given["verbatim"]
        _maps().fill(**given)
        return
    if rasters.written_as(given["output"]):
        raise click.UsageError(
            f"{given['data']} is not a raster such as a GeoTIFF, an ESRI ASCII grid or a NetCDF "
            "grid. To fill points or stations, give -o a table. To map them, use palmgp grid."
        )
    _need_target(given)
    maps.refuse("is for rasters. A table's own columns go in --covariates.", among=["rasters"])
    maps.refuse("is for rasters. To make one from points, use palmgp grid.", among=maps.AREA)
    del given["area"]
    _check_stdout(given["output"], given["as_json"])
    _actions().fill(**given)


@palmgp.command()
@options.data
@click.option(
    "-o",
    "--output",
    type=options.Destination(*rasters.SUFFIXES),
    required=True,
    help="A .tif, .nc or .asc file.",
)
@options.plot
@maps.frame
@maps.area
@options.fitting
@options.answers
@options.reading
@options.jobs
@options.as_json
def grid(**given: Any) -> None:
    """Make a map from points: a raster of values, and of their standard deviation."""
    _check_frame(given)
    _need_target(given)
    if _is_raster(given["data"]):
        raise click.UsageError(
            f"{given['data']} is a raster already. For its gaps, use palmgp fill."
        )
    _maps().grid(**given)


@palmgp.command()
@options.model
@click.argument("data", type=options.TABLE, required=False)
@click.option(
    "--grid",
    metavar="500x300",
    callback=options.counts,
    help="In place of DATA, a grid over the fitted ranges, with a count for each input.",
)
@_table_or_raster
@options.plot
@maps.frame
@maps.area
@options.renamed_inputs
@options.answers
@options.reading
@options.verbatim
@options.jobs
@options.as_json
def predict(**given: Any) -> None:
    """Add a model's mean and standard deviation to a table, or write them as a raster.

    If DATA holds polygons, each gets the average over it.
    """
    if rasters.written_as(given["output"]):
        if given["data"]:
            raise click.UsageError("A raster takes no DATA. Set its cells with --cell or --like.")
        if given["grid"]:
            maps.refuse("sets the cells, and so does --grid. Give one.", among=["cell", "like"])
        _check_frame(given)
        maps.refuse(
            "is for a table's points. Give it to the fit, or give --crs.", among=["from_crs"]
        )
        own = ("model", "grid", "include_noise", *maps.FRAME, *_FOR_RASTERS)
        maps.refuse("is for tables, and not rasters.", beyond=own)
        del given["data"], given["inputs"], given["reading"], given["verbatim"]
        _maps().predict(**given)
        return
    maps.refuse("is for rasters. Give -o a .tif file.", among=(*maps.AREA, *maps.FRAME))
    del given["frame"], given["area"]
    if bool(given["data"]) == bool(given["grid"]):
        raise click.UsageError("Give either DATA or --grid.")
    _check_stdout(given["output"], given["as_json"])
    _actions().predict(**given)


@palmgp.command()
@options.model
@options.data
@click.option("--target", metavar="COL", help="The observed values. Default: the model's target.")
@options.renamed_inputs
@options.reading
@options.jobs
@options.as_json
def score(**given: Any) -> None:
    """Compare a model's predictions with observed values."""
    _actions().score(**given)


@palmgp.command()
@options.data
@click.option(
    "-o", "--output", type=options.Destination(*SUFFIXES), help="Write each row with its residuals."
)
@options.plot
@maps.covariates
@options.fitting
@options.reading
@options.verbatim
@options.jobs
@options.as_json
def validate(**given: Any) -> None:
    """Measure the error on rows that are left out, beside two plain methods.

    Rows are left out singly, and then with their whole group, station, track or block. If
    other columns help, the map that grid makes without them is scored too.

    In a raster, known cells are hidden singly and in patches, and filled again.
    """
    if _is_raster(given["data"]):
        own = (*_FOR_FILLING, "plot", "jobs", "as_json", "rasters")
        maps.refuse("is for tables, and not rasters.", beyond=own)
        del given["output"], given["verbatim"]
        _maps().validate(**given)
        return
    _need_target(given)
    _actions().validate(**given)


@palmgp.command()
@options.model
@click.option(
    "-n", "count", type=click.IntRange(1, 1000), default=1, metavar="N", help="How many runs."
)
@click.option(
    "--goal",
    default="learn",
    metavar="GOAL",
    callback=options.goal,
    help="learn, min, max, or a number whose contour is wanted. Default: learn.",
)
@options.box
@click.option("--candidates", type=options.TABLE, help="A table of rows to pick among.")
@click.option(
    "-o", "--output", type=options.Destination(*SUFFIXES), help="Default: standard output."
)
@options.reading
@options.verbatim
@options.jobs
def suggest(**given: Any) -> None:
    """Choose a simulator's next runs, or the next places to sample."""
    _actions().suggest(**given)


@palmgp.command()
@options.model
@options.box
@options.plot
@options.jobs
@options.as_json
def sensitivity(**given: Any) -> None:
    """Rank a model's inputs by their Sobol indices: their shares of the target's variance."""
    _actions().sensitivity(**given)


@palmgp.command()
@options.model
@options.as_json
def info(**given: Any) -> None:
    """Describe a saved model."""
    _actions().info(**given)


@palmgp.command()
@options.as_json
def experts(**given: Any) -> None:
    """List the kinds of local model that --expert takes."""
    _actions().experts(**given)


@palmgp.command()
@click.option("--plot", type=options.PICTURE, default="demo.png", help="Default: demo.png.")
@options.jobs
def demo(**given: Any) -> None:
    """Cut holes in real terrain, fill them, and draw the result.

    It also leaves the samples survey.csv, cloudy.tif and terrain.tif, but replaces no file.
    """
    _actions().demo(**given)


def _check_stdout(output: Path | None, as_json: bool) -> None:
    if as_json and output is None:
        raise click.UsageError("--json prints a report, so the rows need a file. Add -o FILE.")


def _is_raster(data: Path) -> bool:
    """NetCDF may hold a table of stations."""
    kind = rasters.format_of(data)
    return bool(kind) and not (kind in ("netcdf", "packed") and _maps().is_table(data))


def _need_target(given: dict[str, Any]) -> None:
    if given["flags"].target is None:
        raise click.MissingParameter(param_hint="'--target'", param_type="option")


def _check_frame(given: dict[str, Any]) -> None:
    if clash := given["frame"].clash:
        raise click.UsageError(clash)


def _actions() -> Any:
    with exit_at_once():
        from . import actions
    return actions


def _maps() -> Any:
    with exit_at_once():
        require_geo()
        from . import map_actions
    return map_actions
