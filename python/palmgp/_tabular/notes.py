"""What is known of the table that a model was fitted to. Its file keeps that too."""

from __future__ import annotations

import copy
import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pyproj import CRS

from .._base.types import Floats
from .._data import earth
from .._data.arrays import as_given
from .._estimators.loading import load_with_notes
from .._estimators.regressor import PALMRegressor
from .._io.messages import quoted, say
from . import models


@dataclass(frozen=True)
class Notes:
    """A model saved from Python has at most its coordinates. Dates count days since 1970."""

    target: str | None = None
    dates: list[str] = field(default_factory=list)
    ranges: list[list[float]] = field(default_factory=list)
    nodata: list[float] = field(default_factory=list)
    #: The inputs that run east and north, if there are such.
    coordinates: list[str] = field(default_factory=list)
    #: Whether those are longitude and latitude.
    geographic: bool = False
    #: Their reference system, if the file gave one, in a form that pyproj reads.
    crs: str | None = None
    #: The date that may be spread over several columns.
    time: str | None = None
    #: The inputs that need not be known.
    covariates: list[str] = field(default_factory=list)
    gap_words: list[str] = field(default_factory=list)
    #: For the target and each input, the numbers that were taken for gaps unasked.
    codes: dict[str, list[float]] = field(default_factory=dict)
    never_negative: bool = False
    #: Those that were fitted jointly with the first.
    other_targets: list[str] = field(default_factory=list)

    @property
    def system(self) -> CRS | None:
        return earth.system(self.crs) if self.crs else earth.WGS84 if self.geographic else None

    def each(self) -> list[Notes]:
        """As if each target were the only one."""
        names = [self.target, *self.other_targets]
        return [replace(self, target=name, other_targets=[]) for name in names]


@dataclass(frozen=True)
class Fitted:
    model: PALMRegressor
    notes: Notes

    @classmethod
    def of(cls, model: PALMRegressor, notes: Notes) -> Fitted:
        """With what the model itself knows of its inputs."""
        inputs = cls(model, notes).inputs
        dated = [name for name, kind in zip(inputs, model._kinds, strict=False) if kind == "date"]
        covariates = [inputs[column] for column in model._covariates]
        return cls(model, replace(notes, dates=notes.dates or dated, covariates=covariates))

    def each(self) -> list[Fitted]:
        """A model of each target alone. It keeps what it has borrowed from the others."""
        if len(outputs := self.model._fitted()) == 1:
            return [self]
        singles = [copy.copy(self.model) for _ in outputs]
        for single, output in zip(singles, outputs, strict=True):
            single._models = (replace(output, curves=None),)
        return [Fitted(*pair) for pair in zip(singles, self.notes.each(), strict=True)]

    def first(self, what: str) -> Fitted:
        """For `what` has room for one target."""
        first, *others = self.each()
        if others:
            say(f"{what} is of {quoted(str(self.notes.target))}, the first target.")
        return first

    @property
    def named(self) -> bool:
        return hasattr(self.model, "feature_names_in_")

    @property
    def inputs(self) -> list[str]:
        if self.named:
            return [str(name) for name in self.model.feature_names_in_]
        return [f"x{position}" for position in range(self.model.n_features_in_)]

    @property
    def near(self) -> list[str]:
        """The inputs without which there is no prediction."""
        return [name for name in self.inputs if name not in self.notes.covariates]

    @property
    def categories(self) -> dict[str, tuple[str, ...]]:
        """The labels of each input that holds text."""
        kinds = zip(self.inputs, self.model._kinds, strict=False)
        return {name: kind for name, kind in kinds if not isinstance(kind, str)}

    def labelled(self, X: Floats) -> Any:
        """X as the model expects it."""
        if self.named:
            return models.frame(X, self.inputs, self.categories)
        return as_given(self.model, X)

    def save(self, path: Path) -> None:
        self.model._save(path, asdict(self.notes))


def load(path: Path) -> Fitted:
    model, stored = load_with_notes(path)
    if model._curves:
        raise ValueError(f"{path} is a model of curves. Ask it from Python, with palmgp.load.")
    # Keys that a later version adds are ignored.
    notes = Notes(**{key: stored[key] for key in asdict(Notes()) if key in stored})
    if (count := len(model._fitted())) > 1 and notes.target is None:
        notes = replace(notes, target="y0", other_targets=[f"y{j}" for j in range(1, count)])
    if not _sound(notes, Fitted(model, notes).inputs, count):
        raise ValueError(f"{path} is damaged: its notes do not match its model. Fit it again.")
    return Fitted.of(model, notes)


def _sound(notes: Notes, inputs: list[str], outputs: int) -> bool:
    return (
        isinstance(notes.other_targets, list)
        and [type(name) for name in notes.other_targets] == [str] * (outputs - 1)
        and isinstance(notes.target, str | None)
        and isinstance(notes.dates, list)
        and all(name in inputs for name in notes.dates)
        and isinstance(notes.coordinates, list)
        and len(notes.coordinates) in (0, 2)
        and all(name in inputs for name in notes.coordinates)
        and isinstance(notes.geographic, bool)
        and isinstance(notes.crs, str | None)
        and notes.time in (None, *notes.dates)
        and isinstance(notes.gap_words, list)
        and all(isinstance(word, str) for word in notes.gap_words)
        and isinstance(notes.codes, dict)
        and all(map(_finite, (notes.nodata, *notes.codes.values())))
        and isinstance(notes.ranges, list)
        and len(notes.ranges) in (0, len(inputs))
        and all(_finite(ends) and len(ends) == 2 and ends[0] <= ends[1] for ends in notes.ranges)
    )


def _finite(values: object) -> bool:
    return isinstance(values, list) and all(
        type(value) in (int, float) and abs(value) < math.inf for value in values
    )
