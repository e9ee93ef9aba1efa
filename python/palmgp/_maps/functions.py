"""`grid` and `validate`: the commands of those names, for Python."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .._base.extras import require, require_cli, require_geo
from .._base.public import public
from .._io.rasters.choices import format_of
from .._io.tables.choices import Reading
from .._tabular.choices import MEAN_AND_STD, Fitting
from . import keywords
from .choices import Area, Frame, Source
from .wording import for_python

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# The libraries of the extras are imported where they are used, so that their absence is explained.


@public
def grid(
    points: Any,
    target: str | Sequence[str],
    *,
    cell: float | str | None = None,
    like: Any = None,
    extent: Sequence[float] | None = None,
    crs: Any = None,
    mask: Any = None,
    max_distance: float | str | None = None,
    covariates: Any = None,
    quantiles: ArrayLike | None = None,
    exceeds: ArrayLike | None = None,
    include_noise: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Make a map from points, with its standard deviation. This needs the geo extra.

    The coordinates are found by their names, or are a GeoDataFrame's points. Whatever is assumed
    or left out, such as a code for no data, gives a warning.

    Parameters
    ----------
    points : path, DataFrame or GeoDataFrame
    target : str or list of str
        The column to map. Several inform one another, by cokriging.
    cell : float or str, optional
        The side of a cell: in the map's unit, or on the ground, as in "20m". By default, a round
        length that gives 40,000 cells or more.
    like : path, DataArray or Dataset, optional
        A raster whose cells and coordinate system the map takes.
    extent : (west, south, east, north), optional
        The map's edges, in its own system. By default it covers the points.
    crs : anything that pyproj reads, optional
        The map's coordinate system. It is that of the points too, if theirs is not known.
    mask : path, GeoDataFrame, GeoSeries, shapely polygon or DataArray, optional
        Only cells inside the polygons, or where the raster is neither 0 nor a gap, get a value.
    max_distance : float or str, optional
        Cells further than this from every point stay empty.
    covariates : list or dict, optional
        Columns of `points`, and rasters as paths or DataArrays. A dict gives inputs by name: each
        a raster, or one value for the whole map, as in ``{"height": dem, "date": "2024-01-31"}``.
    quantiles : list of float, optional
        Adds the values that a measurement stays below with these probabilities.
    exceeds : float or list of float, optional
        Adds the chance that a measurement is above each limit.
    include_noise : bool, default=True
        Whether the uncertainty is that of a new measurement, or of the surface itself.
    **options
        The command's other flags, with underscores. For the columns: `inputs`, `lonlat`,
        `noise_var` and `groups`. For reading: `from_crs`, `nodata`, `decimal`, `date_order`,
        `encoding` and `sheet`. For the model: `keep_outliers`, `kernel`, `boost`, and these of
        `PALMRegressor`: `warp`, `bounds`, `expert`, `recipe`, `n_experts`, `expert_size`, `power`,
        `trend`, `n_jobs`, `random_state` and `verbose`.

    Returns
    -------
    xarray.Dataset
        With TARGET and TARGET_std, and any such as TARGET_q0.05 and TARGET_exceeds_50. Empty
        cells are NaN. With rioxarray imported, ``.rio.to_raster("map.tif")`` writes it.

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> x, y = np.random.default_rng(0).uniform(0, 100, (2, 50))
    >>> found = palmgp.grid({"x": x, "y": y, "depth": x / 10}, "depth", cell=10)
    >>> round(float(found["depth"].sel(x=45, y=55)), 2)
    4.5
    """
    require_geo()
    require("xarray", "geo")
    from .._io.tables.opening import open_table
    from .._tabular.columns import Columns
    from . import datasets, gridding

    with for_python(options.get("verbose", "auto")), ExitStack() as stack:
        columns, rasters = keywords.covariates(covariates)
        flags, reading, jobs = keywords.options("grid", target, columns, options)
        frame = Frame(
            keywords.length("cell", cell),
            keywords.source("like", like),
            keywords.system(crs),
            keywords.extent(extent),
        )
        if frame.clash:
            raise ValueError(frame.clash)
        distance = keywords.length("max_distance", max_distance, may_be_zero=True)
        area = Area(keywords.source("mask", mask), distance, rasters)
        answers = keywords.answers(quantiles, exceeds, include_noise)
        if _is_raster(points := _located(points)):
            raise ValueError("points is a raster already. For its gaps, use palmgp.fill_gaps.")
        _need_target(flags)
        table = Columns(stack.enter_context(open_table(points, reading, flags.target)), reading)
        request = gridding.Request(frame, area, answers, datasets.check)
        return datasets.of(gridding.of_points(table, request, flags, jobs, stack), frame.like)


@public
def validate(
    points: Any,
    target: str | Sequence[str] | None = None,
    *,
    covariates: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Score predictions of rows that are left out, beside two plain methods.

    Rows are left out singly, and then with their whole group, station, track or block. In a
    raster, known cells are hidden singly and then in patches. This needs the cli extra, and for
    rasters the geo extra.

    Parameters
    ----------
    points : path, DataFrame, GeoDataFrame or DataArray
    target : str or list of str
        The column to predict. A raster needs one only to choose among bands or variables.
    covariates, **options
        As for `grid`.

    Returns
    -------
    pandas.DataFrame
        "left_out" is "rows" or "cells", and then what the groups are. "method" is "palmgp",
        "nearest neighbour" or "inverse distance". With coordinates, "palmgp" is the map that
        `grid` makes; if other columns help, "palmgp with covariates" is the model that knows them.
        Then come "rmse", "mae" and, for palmgp alone, "crps" and the "coverage" of its 95%
        interval. With several targets, "target" comes first.

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> x, y = np.random.default_rng(0).uniform(0, 100, (2, 50))
    >>> scores = palmgp.validate({"x": x, "y": y, "depth": np.sin(x / 20)}, "depth")
    >>> scores.method[scores.rmse.idxmin()]
    'palmgp'
    """
    require_cli()
    import pandas as pd

    with for_python(options.get("verbose", "auto")):
        columns, rasters = keywords.covariates(covariates)
        flags, reading, jobs = keywords.options("validate", target, columns, options)
        rows_of = _of_raster if _is_raster(points := _located(points)) else _of_table
        found = pd.DataFrame(rows_of(points, Area(rasters=rasters), flags, reading, jobs))
        return found if found["target"].nunique() > 1 else found.drop(columns="target")


def _located(points: Any) -> Any:
    """Text is a path."""
    if not isinstance(points, str | os.PathLike):
        return points
    if not (path := Path(points)).is_file():
        raise FileNotFoundError(f"points names the file {str(path)!r}, which does not exist.")
    return path


def _is_raster(points: Any) -> bool:
    if not isinstance(points, Path):
        from .._io.tables import stations

        return hasattr(points, "dims") and not stations.lists_places(points)
    if not format_of(points):
        return False
    require_geo()
    from .._io.rasters.opening import is_table

    return not is_table(points)


def _need_target(flags: Fitting) -> None:
    if not flags.target:
        raise ValueError("A table needs a target. Name the column to predict.")


def _of_table(
    points: Any, area: Area, flags: Fitting, reading: Reading, jobs: int | None
) -> Iterator[dict[str, Any]]:
    from .._io.tables.opening import open_table
    from .._tabular.columns import Columns
    from .validating import of_table

    _need_target(flags)
    with open_table(points, reading, flags.target) as table:
        found = of_table(Columns(table, reading), area, flags, jobs)
    for j, target in enumerate(found.model.rows.targets):
        yield from _rows(target.name, "rows", (found.map or found.model).each[j].report)
        for row in _rows(target.name, "rows", found.model.each[j].report) if found.map else ():
            if row["method"] == "palmgp":
                yield row | {"method": "palmgp with covariates"}


def _of_raster(
    points: Any, area: Area, flags: Fitting, reading: Reading, jobs: int | None
) -> Iterator[dict[str, Any]]:
    require_geo()
    from . import filling, hiding, masks

    if isinstance(flags.target, tuple):
        raise ValueError("A raster takes one target. Name one band or variable, or none.")
    usual = {name: getattr(flags, name) for name in ("target", "covariates", "warp", "bounds")}
    if flags != Fitting(**usual, seed=flags.seed, verbose=flags.verbose):
        raise ValueError(
            "Of the model's options, a raster takes warp and bounds. Leave out others."
        )
    if hasattr(points, "data_vars"):
        if flags.target not in points.data_vars:
            raise ValueError(
                f"points is a Dataset. Name one of {list(points.data_vars)} as target."
            )
        points = points.set_coords([n for n in points if not points[n].ndim])[flags.target]
    is_file = isinstance(points, Path)
    source = Source(points, flags.target) if is_file else Source(Path("The array"), held=points)
    with ExitStack() as stack:
        raster = masks.raster_of(source, stack)
        made = filling.of_raster(raster, area, flags, MEAN_AND_STD, reading, jobs, stack)
        yield from _rows(raster.name, "cells", hiding.validate(made, flags.seed).report)


def _rows(target: str, unit: str, report: dict[str, Any]) -> Iterator[dict[str, Any]]:
    from .._tabular.validation import METHODS

    for key, left_out in (("held_out", unit), ("gap", report["gaps"])):
        for method, scores in report[key].items():
            yield {"target": target, "left_out": left_out, "method": METHODS[method], **scores}
