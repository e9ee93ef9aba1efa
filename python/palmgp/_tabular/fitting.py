"""Fits the rows of a table, and says how."""

from __future__ import annotations

import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._estimators.booster import FIRST_EXPERTS, SequentialBooster
from .._fitted.summary import structure, warp_name
from .._io.messages import counted, listed, quoted, report, say
from .._io.tables.table import Table
from .._recipes.notices import DOUBTFUL_CODE, OutlierWarning
from . import models, targets
from .choices import Fitting
from .notes import Fitted
from .training import Training


def fit(table: Table, training: Training, flags: Fitting, jobs: int | None) -> Fitted:
    rows, notes = training.usable, training.notes
    X = models.frame(training.X[rows], training.inputs, training.categories)
    y, censored = (own[rows] for own in targets.stacked(training.targets))
    low, high = flags.bounds or (None, None)
    y = np.clip(y.astype(np.float64), low, high) if flags.bounds else y
    names = [own.name for own in training.targets]
    if len(names) > 1 and flags.boost:
        raise ValueError("--boost takes one --target. Leave it out, or fit each target alone.")
    noise_var = None if training.noise_var is None else training.noise_var[rows]
    groups = None if training.groups is None else training.groups[rows]
    lonlat = notes.coordinates if notes.geographic else []
    model = models.estimator(flags, lonlat, None if training.is_open else notes.covariates, jobs)
    model.set_params(outputs="joint" if len(names) > 1 else "separate")
    model._reduces = False

    near = [name for name in training.inputs if name not in notes.covariates]
    sphere = " (on the sphere)" if lonlat else ""
    also = f", with the covariates {listed(notes.covariates)}" if notes.covariates else ""
    count = counted(len(y), "row")
    report(f"Fitting {listed(names)} to {listed(near)}{sphere} on {count}{also}.")
    began = time.perf_counter()
    with _reworded(table, training):
        if flags.boost:
            first = min(FIRST_EXPERTS, flags.boost, len(np.unique(X[near], axis=0)))
            booster = SequentialBooster(
                model.set_params(n_experts=flags.n_experts or first), max_experts=flags.boost
            )
            model = booster.fit(X, y[:, 0], noise_var, groups, censored[:, 0]).estimator_
        else:
            model.fit(X, y, noise_var, groups, censored)
    fitted, seconds = Fitted.of(model, notes), time.perf_counter() - began
    for name, single in zip(names, fitted.each(), strict=True):
        _say_found(single, flags, f" for {quoted(name)}" * (len(names) > 1), names)
    if moved := [name for name in near if name not in fitted.near]:
        report(f"Found that these do better as covariates: {listed(moved)}.")
    experts = counted(int(np.sum(model.n_experts_)), "expert")
    is_blend = np.max(model.n_experts_) > 1
    use = "many are blended into one surface" if is_blend else "here one covers all the rows"
    report(f"Fitted {experts} in {seconds:.1f} s. An expert is a local model; {use}.")
    return fitted


def _say_found(fitted: Fitted, flags: Fitting, whose: str, names: list[str]) -> None:
    output = fitted.model._output
    if found := structure(output):
        report(f"Found {found}{whose}.")
    if lenders := [names[own.column.number] for own in output.lenders if own.column]:
        report(f"Borrowed from {listed(lenders)}{whose}.")
    if flags.warp == "auto":
        name = output.warp and warp_name(output.warp)
        report(f"Chose the warp {name}{whose}." if name else f"Chose no warp{whose}.")


@contextmanager
def _reworded(table: Table, training: Training) -> Iterator[None]:
    """Words the estimator's messages with the table's lines, and the command's flags."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if isinstance(message, OutlierWarning):
            lines = training.cells.index[training.usable][list(message.rows)]
            places = listed(lines.tolist(), table.place)
            count = counted(len(lines), "outlier")
            message = (
                f"Kept {count} as narrow peaks, since the other rows show no noise ({places})."
                if message.is_kept
                else f"Gave little or no weight to {count} ({places}). If they are real, give "
                "--keep-outliers."
            ) + " If they mark gaps, give --nodata."
        else:
            message = _as_flags(str(message))
        say(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("always", OutlierWarning)
        warnings.filterwarnings("ignore", DOUBTFUL_CODE)
        try:
            yield
        except ValueError as error:
            raise ValueError(_as_flags(str(error))) from None


def _as_flags(message: str) -> str:
    """The estimator names its data and its options as Python does."""
    message = re.sub(r" \(n_(samples|features)=\d+\)| of X\b", "", message)
    message = re.sub(r"^X has", "The table has", re.sub(r" of y\b", " of the targets", message))
    message = re.sub(r"\b(n_experts|expert_size)=None", r"out \1=", message)
    return re.sub(
        r"\b(warp|kernel|expert|recipe|n_experts|expert_size)=(?:'?(\w+)'?)?",
        lambda match: f"--{match[1].replace('_', '-')} {match[2] or ''}".strip(),
        message,
    )
