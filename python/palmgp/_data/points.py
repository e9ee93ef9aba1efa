"""Turns a GeoDataFrame's column of points into two of coordinates, in one reference system."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

#: The names of the inputs that run east and north, their reference system if it is known, and
#: whether it is in degrees. It is plain, since pickles hold it.
Place: TypeAlias = tuple[str, str, str | None, bool]


def expanded(X: Any, place: Place | None, names: Any = None) -> tuple[Any, Place | None]:
    """X with any points as coordinates, and the place that they make. Heights are not used.

    Points are moved into the system of a given `place`. `names` are the columns that a fit had.
    """
    if _is_geometry(getattr(X, "dtype", None)):
        import pandas as pd

        X = pd.DataFrame({"geometry": X})
    kinds = X.dtypes if hasattr(X, "iloc") and hasattr(X, "columns") else ()
    if not (found := [j for j, kind in enumerate(kinds) if _is_geometry(kind)]):
        return X, None
    if len(found) > 1:
        raise ValueError(f"X has the columns of shapes {list(X.columns[found])}. Keep one of them.")
    import pandas as pd

    from . import earth

    (at,) = found
    shapes, rest = X.iloc[:, at].array, pd.DataFrame(X).drop(columns=X.columns[at])
    if (bad := np.flatnonzero((shapes.geom_type != "Point") | shapes.is_empty)).size:
        raise ValueError(
            f"Column {X.columns[at]!r} of X has no point at row {bad[0]}. Drop such rows, or give "
            "centroids. For the mean over a polygon, pass points that cover it to predict_average."
        )
    x, y = shapes.x, shapes.y
    if place is None:
        degrees = earth.in_degrees(shapes.crs)
        east, north = ("lon", "lat") if degrees else ("x", "y")
        while {east, north} & {*rest.columns}:
            east, north = f"point_{east}", f"point_{north}"
        place = east, north, shapes.crs and shapes.crs.to_wkt(), degrees
    elif (
        place[2] and not shapes.crs and earth.are_degrees(np.c_[x, y], earth.system(place[2]), True)
    ):
        raise ValueError(
            "The points of X have no coordinate system, and look like degrees, which the model's "
            "are not. Give them one with set_crs."
        )
    elif place[2] or place[3]:
        x, y = earth.moved(x, y, shapes.crs, earth.system(place[2]) if place[2] else earth.WGS84)
    rest = rest.drop(columns=list(place[:2]), errors="ignore").rename(columns=str)
    rest.insert(min(at, rest.shape[1]), place[0], x)
    rest.insert(min(at + 1, rest.shape[1]), place[1], y)
    return rest[list(names)] if names is not None and {*names} == {*rest.columns} else rest, place


def _is_geometry(kind: Any) -> bool:
    return getattr(kind, "name", None) == "geometry"


def as_notes(place: Place | None) -> dict[str, Any]:
    """As a model's file keeps it."""
    if place is None:
        return {}
    return {"coordinates": list(place[:2]), "crs": place[2], "geographic": place[3]}


def from_notes(notes: dict[str, Any], names: Any) -> Place | None:
    pair, crs = notes.get("coordinates"), notes.get("crs")
    is_pair = isinstance(pair, list) and len(pair) == 2 and all(own in names for own in pair)
    if not (pair and is_pair and isinstance(crs, str | None)):
        return None
    return pair[0], pair[1], crs, notes.get("geographic") is True
