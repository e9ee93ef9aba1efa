"""A model's inputs beside its coordinates, each from a raster or the same all over the map."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from .._base.types import Floats
from .._io.messages import counted, listed, quoted, say
from .._io.rasters.grid import Grid
from .._io.rasters.raster import Raster
from .._io.rasters.resampling import check_overlap, sample
from .._io.tables.spelling import folded
from .._tabular.notes import Notes
from .._tabular.training import Training
from . import covariates
from .choices import Constant, Source

Categories = Mapping[str, Sequence[str]]
_MOST_BANDS = 50


@dataclass(frozen=True)
class Layer:
    """One band of a raster."""

    name: str
    source: Source
    raster: Raster
    band: int
    #: The map that it is read for.
    grid: Grid

    def at(self, x: Floats, y: Floats, labels: Sequence[str] | None = None) -> Floats:
        """Its values or, for classes, the place of each among the `labels`, or -1."""
        values = sample(self.raster, self.band, x, y, self.grid.crs, nearest=labels is not None)
        if labels is not None:
            known, places = ~np.isnan(values), {label: j for j, label in enumerate(labels)}
            codes, which = np.unique(values[known], return_inverse=True)
            values[known] = np.array([places.get(_label(code), -1) for code in codes])[which]
        return values

    def gives(self, inputs: Sequence[str]) -> str | None:
        """The input that has its name, or that of its file."""
        names = [self.name] if self.source.name else [self.name, self.source.path.stem]
        return next(filter(None, (_among(name, inputs) for name in names)), None)


def open_all(
    given: Sequence[Source | Constant], grid: Grid, stack: ExitStack
) -> list[Layer | Constant]:
    found: list[Layer | Constant] = []
    for item in given:
        if isinstance(item, Constant):
            found.append(item)
            continue
        raster, bands = covariates.bands_of(item, stack)
        if len(bands) > (1 if item.name else _MOST_BANDS):
            raise ValueError(
                f"{item.path} has {len(bands)} images. Save one alone, or name a band, as in "
                f"{item.path}:1."
            )
        if not raster.grid.placed:
            raise ValueError(f"{item.path} has no plain coordinates. Give a georeferenced raster.")
        check_overlap(raster, grid)
        found += [Layer(item.name or raster.bands[j].name, item, raster, j, grid) for j in bands]
    return found


def join(
    rows: Training, given: Sequence[Layer | Constant], x: Floats, y: Floats
) -> tuple[Training, list[Layer | Constant]]:
    """Makes a covariate of each layer that is not yet an input. The rows lie at `x` and `y`."""
    columns, named = [name for name in rows.inputs if name not in rows.notes.coordinates], []
    for item in given:
        if isinstance(item, Layer) and (name := item.gives(columns)):
            columns.remove(name)
            _compare(item, rows, name, x, y)
        elif isinstance(item, Layer):
            item = replace(item, name=_unused(item, rows.inputs))
            rows = _with_column(rows, item, x, y)
        named.append(item)
    return rows, named


def with_rasters(rows: Training, given: Sequence[Source | Constant]) -> Training:
    """As `join`, where there is no map to read the rasters for."""
    if constant := next((item for item in given if isinstance(item, Constant)), None):
        raise ValueError(
            f"Each row is validated at its own {quoted(constant.name)}, so leave that --covariate "
            "out."
        )
    if not rows.notes.coordinates:
        raise ValueError("A raster is read at each row's coordinates. Name them with --inputs.")
    x, y = (rows.X[:, rows.inputs.index(name)] for name in rows.notes.coordinates)
    box = np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y)
    grid = Grid.within(box, max(box[2] - box[0], box[3] - box[1]) / 200 or 1, rows.notes.system)
    with ExitStack() as stack:
        return join(rows, open_all(given, grid, stack), x, y)[0]


def _unused(layer: Layer, inputs: list[str]) -> str:
    names = (f"{layer.name}_{count}" if count > 1 else layer.name for count in range(1, 999))
    return next(name for name in names if not _among(name, inputs))


def _with_column(rows: Training, layer: Layer, x: Floats, y: Floats) -> Training:
    categories, notes, path = dict(rows.categories), rows.notes, layer.source.path
    if layer.raster.classes and layer.source.part is None:
        codes = sample(layer.raster, layer.band, x, y, layer.grid.crs, nearest=True)[rows.usable]
        categories[layer.name] = [*map(_label, np.unique(codes[~np.isnan(codes)]))]
    values = layer.at(x, y, categories.get(layer.name))
    if (lacking := np.isnan(values[rows.usable])).all():
        raise ValueError(f"{path} has no value at any of the points. Check both, and --crs.")
    if lacking.any():
        say(f"{path} has no value at {counted(lacking.sum(), 'point')}, so it is estimated there.")
    notes = replace(
        notes,
        covariates=[*notes.covariates, layer.name],
        ranges=[*notes.ranges, [float(np.nanmin(values)), float(np.nanmax(values))]],
    )
    X, inputs = np.column_stack([rows.X, values]), [*rows.inputs, layer.name]
    return replace(rows, X=X, inputs=inputs, categories=categories, notes=notes, is_open=False)


def _compare(layer: Layer, rows: Training, name: str, x: Floats, y: Floats) -> None:
    """A column in feet and a raster in metres would shift the whole map."""
    if name in rows.categories:
        return
    own = rows.X[:, rows.inputs.index(name)]
    errors = (layer.at(x, y) - own)[rows.usable]
    if len(errors := errors[~np.isnan(errors)]) and abs(errors.mean()) > np.nanstd(own) / 2:
        say(
            f"Warning: at the points, {layer.source.path} is off the column {quoted(name)} by "
            f"{errors.mean():.3g} on average. Check that they have one unit."
        )


class Inputs:
    """Matches what was given to a model's inputs. A covariate that was not is left as a gap."""

    def __init__(
        self,
        inputs: list[str],
        notes: Notes,
        categories: Categories,
        given: Sequence[Layer | Constant],
    ) -> None:
        self._inputs, self._dates = inputs, notes.dates
        self._given: dict[str, Layer | Constant] = {}
        wanted = [name for name in inputs if name not in notes.coordinates]
        for item in given:
            wanted.remove(name := _match(item, wanted))
            self._given[name] = item
            if isinstance(item, Constant):
                _number(item, name in notes.dates, categories.get(name))
            elif name in categories and not any(map(_is_number, categories[name])):
                raise ValueError(
                    f"{quoted(name)} holds text, such as {quoted(categories[name][0])}, and "
                    f"{item.source.path} holds numbers. Fit the raster's own codes in its place."
                )
        if needed := [name for name in wanted if name not in notes.covariates]:
            value = "2024-01-31 for one date" if needed[0] in notes.dates else "VALUE for one value"
            raise ValueError(
                f"The model also needs {listed(needed)} in each cell. Give --covariate "
                f"{needed[0]}={value} everywhere, or {needed[0]}=FILE."
            )
        if wanted:
            say(
                f"Estimating {listed(wanted)} in each cell from the points. If you have a raster, "
                f"give --covariate {wanted[0]}=FILE."
            )

    def at(self, x: Floats, y: Floats, categories: Categories) -> Floats:
        """Rows for the model, with NaN in place of the coordinates."""
        X = np.full((len(x), len(self._inputs)), np.nan)
        for name, item in self._given.items():
            labels, column = categories.get(name), self._inputs.index(name)
            if isinstance(item, Layer):
                X[:, column] = item.at(x, y, labels)
            else:
                X[:, column] = _number(item, name in self._dates, labels)
        return X


def _among(name: str, names: Sequence[str]) -> str | None:
    return name if name in names else next((n for n in names if folded(n) == folded(name)), None)


def _match(item: Layer | Constant, wanted: list[str]) -> str:
    if name := item.gives(wanted) if isinstance(item, Layer) else _among(item.name, wanted):
        return name
    if isinstance(item, Layer) and not item.source.name and len(wanted) == 1:
        say(f"Taking {quoted(wanted[0])} from {item.source.path}.")
        return wanted[0]
    cure = f"Write --covariate NAME=..., with one of {listed(wanted)}" if wanted else "Leave it out"
    raise ValueError(f"The model has no further input {quoted(item.name)}. {cure}.")


def _number(item: Constant, is_date: bool, labels: Sequence[str] | None) -> float:
    if labels is not None and (label := _among(item.text, labels)):
        return labels.index(label)
    if labels is not None:
        kind = f"one of {listed(labels)}"
    elif is_date:
        kind = "a date such as 2024-01-31"
        with suppress(ValueError):
            when = datetime.fromisoformat(item.text)
            return when.replace(tzinfo=when.tzinfo or UTC).timestamp() / 86400
    elif _is_number(item.text):
        return float(item.text)
    else:
        kind = "a number"
    raise ValueError(f"--covariate {item.name}={item.text} needs {kind}, or a file that exists.")


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _label(code: float) -> str:
    return f"{code:.15g}"
