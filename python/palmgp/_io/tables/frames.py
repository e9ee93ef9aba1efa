"""Makes a table of a DataFrame or a GeoDataFrame, or of a table of polars or Arrow."""

from __future__ import annotations

from typing import Any

import pandas as pd
import pyarrow as pa
import shapely

from . import limits
from .table import Shapes, Table


def read(given: Any, source: str) -> Table:
    """Its rows are numbered from 0. The named levels of an index are columns too."""
    if not isinstance(given, pd.DataFrame):
        if not (hasattr(given, "__arrow_c_stream__") or isinstance(given, dict)):
            raise TypeError(
                "points must be a path, a DataFrame or a GeoDataFrame; got "
                f"{type(given).__name__}. Put arrays in a DataFrame, as columns such as x and y."
            )
        given = pd.DataFrame(given) if isinstance(given, dict) else pa.table(given).to_pandas()
    if not len(given):
        raise ValueError(f"{source} has no rows of data.")
    levels = [name for name in given.index.names if name is not None and name not in given.columns]
    columns = [(name, given.index.get_level_values(name)) for name in levels]
    columns += [(name, own) for name, own in given.items() if own.dtype.name != "geometry"]
    limits.check_columns(source, len(columns))
    names, cells = [str(name) for name, _ in columns], [_cells(own) for _, own in columns]
    shapes, layers = None, [own for _, own in given.items() if own.dtype.name == "geometry"]
    if layers:
        active = getattr(given, "geometry", layers[0]).array
        shapes = Shapes(len(cells), active.crs and active.crs.to_wkt(), is_layer=True)
        names.append("geometry")
        cells.append(pd.arrays.ArrowExtensionArray(pa.array(shapely.to_wkb(active), pa.binary())))
    chunk = pd.DataFrame(dict(enumerate(cells)), copy=False)
    return Table(source, names, iter([chunk]), shapes=shapes, rows=len(chunk))


def _cells(column: Any) -> Any:
    """In Arrow's types, as Parquet has them, or else mixed, as a workbook has them."""
    column = pd.Series(column)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    try:
        cells = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return column.astype(object).where(column.notna(), None).to_numpy()
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    return pd.arrays.ArrowExtensionArray(cells)
