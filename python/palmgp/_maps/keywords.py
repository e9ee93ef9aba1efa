"""Reads Python's keywords as the choices that the command line's flags make."""

from __future__ import annotations

import difflib
import os
from collections.abc import Mapping
from dataclasses import fields
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import as_seed, check_choice, check_number, check_running
from .._base.names import WARPS
from .._data import arrays
from .._estimators.options import read_bounds
from .._io.rasters.choices import format_of
from .._io.tables.choices import Reading
from .._tabular.choices import Answers, Fitting
from . import choices
from .choices import Constant, Length, Source

_OF_FITTING = {field.name for field in fields(Fitting)} - {"target", "covariates", "seed"}
_OF_READING = {field.name for field in fields(Reading)} - {"gap_words", "variables"}
_MARKS = {None: None, "point": ".", "comma": ",", ".": ".", ",": ","}


def options(
    function: str, target: Any, columns: tuple[str, ...], given: dict[str, Any]
) -> tuple[Fitting, Reading, int | None]:
    """And the number of threads."""
    known = sorted({*_OF_FITTING, *_OF_READING, "n_jobs", "random_state"})
    for name in given.keys() - {*known}:
        close = difflib.get_close_matches({"seed": "random_state"}.get(name, name), known, 1)
        cure = f"Did you mean {close[0]!r}?" if close else f"Its further ones are {known}."
        raise TypeError(f"{function}() has no option {name!r}. {cure}")
    own = {name: given[name] for name in _OF_FITTING & given.keys()}
    own |= {name: _names(name, own.get(name)) for name in ("inputs", "lonlat")}
    for name in ("noise_var", "groups"):
        own[name] = next(iter(_names(name, own.get(name), several=False)), None)
    check_running(given.get("n_jobs"), given.get("verbose", "auto"))
    check_number("boost", own.get("boost"), low=1, whole=True, also=[None])
    own |= scale(own.get("warp"), own.get("bounds"))
    names, seed = _names("target", target), as_seed(given.get("random_state", 0))
    flags = Fitting(
        names[0] if len(names) == 1 else names or None, covariates=columns, seed=seed, **own
    )
    return flags, _reading(given), given.get("n_jobs")


def scale(warp: Any, bounds: Any) -> dict[str, Any]:
    check_choice("warp", warp, (None, *WARPS))
    ends = tuple(end if np.isfinite(end) else None for end in read_bounds(bounds))
    return {"warp": warp, "bounds": None if ends == (None, None) else ends}


def _reading(given: dict[str, Any]) -> Reading:
    check_choice("decimal", given.get("decimal"), tuple(_MARKS))
    check_choice("date_order", given.get("date_order"), (None, "dmy", "mdy", "ymd"))
    numbers, words = marks(given.get("nodata"))
    return Reading(
        numbers,
        _MARKS[given.get("decimal")],
        given.get("date_order"),
        given.get("encoding"),
        given.get("sheet"),
        words,
        system(given.get("from_crs")),
    )


def marks(nodata: Any) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """The numbers, and the words."""
    given = [] if nodata is None else np.ravel(np.array(nodata, dtype=object)).tolist()
    if not all(isinstance(one, str | Real) for one in given):
        raise TypeError(f"nodata must be a number, a word or a list of them; got {nodata!r}.")
    numbers = tuple(
        float(one) for one in given if isinstance(one, Real) and np.isfinite(float(one))
    )
    return numbers, tuple(one for one in given if isinstance(one, str))


def _names(keyword: str, given: Any, several: bool = True) -> tuple[str, ...]:
    if given is None:
        return ()
    names = (
        list(given) if several and np.iterable(given) and not isinstance(given, str) else [given]
    )
    if hasattr(given, "iloc") or not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"{keyword} must name {'columns' if several else 'a column'} of the points, as text; "
            f"got {type(given).__name__}. Put values in a column first."
        )
    return tuple(names)


def system(given: Any) -> str | None:
    """As text, from anything that pyproj reads."""
    if given is None:
        return None
    from .._data import earth

    found = earth.system(given)
    return given if isinstance(given, str) else found.to_string()


def length(keyword: str, given: Any, may_be_zero: bool = False) -> Length | None:
    if given is None or (found := Length.of(str(given), may_be_zero)):
        return None if given is None else found
    raise ValueError(f"{keyword} must be a positive length, such as 500 or '2km'; got {given!r}.")


def extent(given: Any) -> tuple[float, float, float, float] | None:
    if given is None or (found := choices.extent(None if isinstance(given, str) else given)):
        return None if given is None else found
    raise ValueError(f"extent must be (west, south, east, north); got {given!r}.")


def source(keyword: str, given: Any, name: str | None = None) -> Source | None:
    """A path, or something in memory. Of a Dataset, the first image."""
    if given is None:
        return None
    if isinstance(given, str | os.PathLike):
        if found := Source.of(os.fspath(given), name):
            return found
        raise FileNotFoundError(
            f"{keyword} names the file {os.fspath(given)!r}, which does not exist."
        )
    if hasattr(given, "data_vars"):
        given = given.set_coords([name for name, one in given.data_vars.items() if not one.ndim])
        given = next((one for one in given.data_vars.values() if one.ndim > 1), None)
    if keyword != "mask" and not hasattr(given, "dims"):
        raise TypeError(
            f"{keyword} takes a raster's path or a DataArray, which says where its cells lie; got "
            f"{type(given).__name__}."
        )
    return Source(Path(name or keyword), None, name, given)


def covariates(given: Any) -> tuple[tuple[str, ...], tuple[Source | Constant, ...]]:
    """The table's own columns, and the rasters and constants."""
    if isinstance(given, Mapping):
        return (), tuple(_named(str(name), value) for name, value in given.items())
    columns, others = list[str](), list[Source | Constant]()
    is_one = isinstance(given, str) or hasattr(given, "dims") or not np.iterable(given)
    for one in [] if given is None else [given] if is_one else given:
        if isinstance(one, Mapping):
            others += covariates(one)[1]
        elif isinstance(one, str) and not ((file := Source.of(one)) and format_of(file.path)):
            columns.append(one)
        else:
            name = getattr(one, "name", None) if hasattr(one, "dims") else None
            others += filter(None, [source("covariates", one, name and str(name))])
    return tuple(columns), tuple(others)


def _named(name: str, value: Any) -> Source | Constant:
    is_single = not isinstance(value, os.PathLike) and not np.ndim(value)
    text = str(getattr(value, "values", value))
    found = choices.covariate(name, text) if is_single else None
    if not (found := found or source("covariates", value, name)):
        raise ValueError(f"covariates has no value for {name!r}. Give a raster, or one value.")
    return found


def answers(quantiles: Any, exceeds: Any, include_noise: bool) -> Answers:
    levels = [] if quantiles is None else arrays.probabilities("quantiles", quantiles).tolist()
    limits = np.ravel(np.array([] if exceeds is None else exceeds, dtype=object))
    if not all(isinstance(one, Real) and np.isfinite(float(one)) for one in limits):
        raise ValueError(f"exceeds must be a number, or a list of them; got {exceeds!r}.")
    return Answers(
        (*dict.fromkeys(levels),), (*dict.fromkeys(map(float, limits)),), bool(include_noise)
    )
