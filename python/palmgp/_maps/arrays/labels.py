"""What the labels of an xarray.DataArray say about its cells."""

from __future__ import annotations

import datetime
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats

#: Attributes that a packed file gives in its stored integers.
_RANGES = ("valid_range", "valid_min", "valid_max")
_PACKING = ("dtype", "rasterio_dtype", "scale_factor", "add_offset", "_Unsigned")
#: Attributes that name the mark of a gap, in an array that was opened without masking.
_MARKS = ("_FillValue", "missing_value", "nodata")
_DAY = datetime.timedelta(days=1)


def positions(array: Any, dim: Hashable) -> Floats:
    """Where the cells lie along one dimension. Dates and durations count days from the first."""
    import pandas as pd

    if getattr(array.indexes.get(dim), "nlevels", 1) > 1:
        raise ValueError(f"The dimension {dim!r} is stacked. Pass array.unstack({dim!r}).")
    labels = _labels(array, dim)
    missing = pd.isna(labels)
    places = _places(labels[~missing])
    if places is None:
        return np.arange(len(labels), dtype=np.float64)
    missing[~missing] = np.isinf(places)
    if missing.any():
        raise ValueError(
            f"The coordinate {dim!r} is missing or infinite at position {missing.argmax()}. "
            "Repair it, or drop those cells."
        )
    return places


def time_dimension(array: Any) -> Hashable | None:
    """The first dimension that is labelled with dates, or named or marked as time."""
    for dim in array.dims:
        labels, attrs = _labels(array, dim), array[dim].attrs
        if (
            labels.dtype.kind in "mM"
            or any(_is_date(label) or hasattr(label, "to_timestamp") for label in labels[:1])
            or str(dim).lower() in ("time", "date")
            or attrs.get("axis") == "T"
            or attrs.get("standard_name") == "time"
            or " since " in str(attrs.get("units"))
        ):
            found: Hashable = dim
            return found
    return None


def band_dimension(array: Any) -> Hashable | None:
    """The first dimension that is named as bands, or is labelled with names."""
    for dim in array.dims:
        is_named = any(isinstance(label, str) for label in _labels(array, dim)[:1])
        if is_named or str(dim).lower() in ("band", "bands", "channel", "channels", "wavelength"):
            found: Hashable = dim
            return found
    return None


def declared_codes(array: Any) -> list[float]:
    given = (code for key in _MARKS for code in np.ravel(array.attrs.get(key, [])).tolist())
    return [float(code) for code in given if isinstance(code, Real) and code == code]


def globe(array: Any) -> tuple[int, int] | None:
    """The axes of latitude and longitude, if two dimensions are named or marked as those."""

    def axis(name: str, way: str) -> int | None:
        for found, dim in enumerate(array.dims):
            attrs = array[dim].attrs
            marks = str(dim).lower(), attrs.get("standard_name"), attrs.get("units")
            if dim in array.coords and {name, name[:3], f"degrees_{way}"} & set(map(str, marks)):
                return found
        return None

    lat, lon = axis("latitude", "north"), axis("longitude", "east")
    if lat is None or lon is None or not array.size:
        return None
    north, east = (positions(array, array.dims[found]) for found in (lat, lon))
    return (lat, lon) if np.abs(north).max() <= 90 and np.ptp(east) <= 361 else None


def aligned(covariate: Any, array: Any, axis: int | None) -> tuple[Any, bool]:
    """The covariate as a stack in the array's order, and whether it is the same for every layer."""
    dims = list(array.dims)
    # Along the layers' dimension, other labels are other dates.
    is_static = axis is not None and (
        dims[axis] not in covariate.dims or _matched(covariate, array, dims[axis]) is None
    )
    shared = [dim for found, dim in enumerate(dims) if not (is_static and found == axis)]
    for dim in shared:
        if dim not in covariate.dims:
            raise ValueError(
                f"A covariate has the dimensions {list(covariate.dims)}, which lack {dim!r}. "
                "Rename them as in the array, or pass covariate.values."
            )
        if (order := _matched(covariate, array, dim)) is None:
            raise ValueError(
                f"A covariate lies at other coordinates than the array along {dim!r}. "
                "Resample it, as with covariate.interp_like(array)."
            )
        covariate = covariate.isel({dim: order})
    values = covariate.transpose(..., *shared).values
    return values.reshape(-1, *values.shape[-len(shared) :]), is_static


def _matched(covariate: Any, array: Any, dim: Hashable) -> Any:
    """An index that puts the covariate's cells where the array's are, if there is one."""
    if covariate.sizes[dim] != array.sizes[dim]:
        return None
    if dim not in covariate.indexes or dim not in array.indexes:
        return slice(None)
    theirs, ours = _labels(covariate, dim), _labels(array, dim)
    if covariate.indexes[dim].equals(array.indexes[dim]):
        return slice(None)
    if {theirs.dtype.kind, ours.dtype.kind} <= set("iuf"):
        # One grid, saved twice, may differ in its last digits.
        order = np.argsort(theirs)[np.argsort(np.argsort(ours))]
        slack = 0.05 * np.ptp(ours) / max(len(ours) - 1, 1)
        return order if np.allclose(theirs[order], ours, rtol=1e-7, atol=slack) else None
    if not covariate.indexes[dim].is_unique:
        return None
    order = covariate.indexes[dim].get_indexer(array.indexes[dim])
    return order if (order >= 0).all() else None


def relabelled(array: Any, filled: NDArray[Any], std: NDArray[Any]) -> tuple[Any, Any]:
    """The results as DataArrays that can be saved, and read back as they are."""
    # Attributes such as a valid range, and the packing into integers, describe the values alone.
    spread = type(array)(
        std,
        coords=array.coords,
        dims=array.dims,
        name=None if array.name is None else f"{array.name}_std",
        attrs={key: array.attrs[key] for key in ("units", "grid_mapping") if key in array.attrs},
    )
    if "grid_mapping" in array.encoding:
        spread.encoding["grid_mapping"] = array.encoding["grid_mapping"]
    result = array.copy(data=filled)
    if (scale := array.attrs.get("scale_factor", 1)) != 1:
        # The array was opened without unpacking, so the std is in its stored numbers too.
        spread.attrs["scale_factor"] = abs(scale)
    for key in _MARKS:
        # Gaps that stay are NaN, which a writer turns back into the code.
        if (code := result.attrs.pop(key, None)) is not None and key == "_FillValue":
            result.encoding[key] = filled.dtype.type(code)
    stored = np.dtype(result.encoding.get("dtype", result.encoding.get("rasterio_dtype", float)))
    was_packed = any(key in result.encoding for key in _PACKING[2:])
    if was_packed or stored.kind != "f":
        # With the packing of the known cells, a prediction beyond their range would wrap around.
        # Once it is gone, a stored code for no data may be a true value.
        for key in (*_PACKING, "_FillValue", "missing_value"):
            result.encoding.pop(key, None)
    # Readers hide every cell outside the valid range, so one that does not hold has to go.
    if was_packed or beyond_range(array, filled):
        for key in _RANGES:
            result.attrs.pop(key, None)
    return result, spread


def beyond_range(array: Any, values: NDArray[Any]) -> int:
    """How many of the values lie outside the array's valid range, which is in stored numbers."""
    if not array.attrs.keys() & {*_RANGES}:
        return 0
    low, high = np.ravel(array.attrs.get("valid_range", [-np.inf, np.inf]))[[0, -1]]
    ends = array.attrs.get("valid_min", low), array.attrs.get("valid_max", high)
    try:
        stored = np.array(ends, np.float64)
    except (TypeError, ValueError):
        return 0
    if "scale_factor" in array.encoding and any(np.asarray(e).dtype.kind in "iu" for e in ends):
        stored = (stored + np.array([-0.5, 0.5])) * array.encoding["scale_factor"]
        stored += array.encoding.get("add_offset", 0)
    return int(np.count_nonzero((values < stored.min()) | (values > stored.max())))


def is_packed(array: Any) -> bool:
    """Whether it holds a file's stored numbers, which are not its values."""
    return bool(array.attrs.get("scale_factor", 1) != 1 or array.attrs.get("add_offset", 0) != 0)


def _labels(array: Any, dim: Hashable) -> NDArray[Any]:
    """Pandas' own types, such as nullable integers and periods, come as objects."""
    return np.asarray(array.indexes[dim] if dim in array.indexes else array[dim].values)


def _is_date(label: Any) -> bool:
    """The dates of climate models' calendars are of no standard class."""
    return hasattr(label, "timetuple")


def _places(labels: NDArray[Any]) -> Floats | None:
    """None if the labels are only names."""
    if labels.dtype.kind in "iuf":
        return labels.astype(np.float64)
    if labels.dtype.kind in "mM":
        # Whole days first: a difference of more than 292 years overflows in nanoseconds.
        tick = np.ones(1, dtype=labels.dtype.str.replace("M8", "m8"))[0]
        ticks = int(np.timedelta64(1, "D") // tick)
        days, rest = np.divmod(labels.astype(np.int64), ticks)
        return np.asarray(days - days[:1] + (rest - rest[:1]) / ticks)
    if labels.dtype != object or not len(labels):
        return None
    points = [_point(label) for label in labels]
    if all(isinstance(point, Real | Decimal) for point in points):
        return np.array(points, dtype=np.float64)
    if all(_is_date(point) or isinstance(point, datetime.timedelta) for point in points):
        return np.array([(point - points[0]) / _DAY for point in points])
    return None


def _point(label: Any) -> Any:
    """The middle of an interval or a period, and a time in a type that spans any two dates."""
    import pandas as pd

    if isinstance(label, pd.Interval):
        label = label.mid
    if isinstance(label, pd.Period):
        start, end = (
            datetime.timedelta(microseconds=int(period.asfreq("us", "start").ordinal))
            for period in (label, label + 1)
        )
        return start + (end - start) / 2
    if isinstance(label, np.datetime64 | np.timedelta64):
        return label.astype(f"{label.dtype.kind}8[us]").item()
    if isinstance(label, pd.Timedelta):
        return label.to_pytimedelta()
    if isinstance(label, pd.Timestamp):
        label = label.to_pydatetime(warn=False)
    if isinstance(label, datetime.datetime):
        # Two times in one zone would subtract by the clock on the wall.
        return label.astimezone(datetime.UTC).replace(tzinfo=None) if label.tzinfo else label
    if isinstance(label, datetime.date):
        return datetime.datetime.combine(label, datetime.time())
    return label
