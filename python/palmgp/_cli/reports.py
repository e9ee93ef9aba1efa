"""Facts about a model, printed for people or for scripts."""

from __future__ import annotations

import json
import math
from itertools import zip_longest
from typing import Any

import click
import numpy as np
import pandas as pd

from .._base.types import Floats
from .._fitted.summary import describe_effect, gloss
from .._io.messages import listed
from .._tabular.notes import Fitted
from .._tabular.validation import METHODS, Scores


def describe(fitted: Fitted) -> dict[str, Any]:
    notes = fitted.notes
    ranges = {
        name: [_date(end) for end in ends] if name in notes.dates else ends
        for name, ends in zip(fitted.inputs, notes.ranges, strict=False)
        if name not in fitted.categories
    }
    facts = {"target": notes.target, "inputs": fitted.inputs, "ranges": ranges}
    return {**facts, "nodata": notes.nodata, **fitted.model.summary()}


def show_each(reports: list[dict[str, Any]], as_json: bool) -> None:
    """One for each target. In JSON, several make a list."""
    if as_json and len(reports) > 1:
        click.echo(json.dumps(_jsonable(reports), indent=2))
        return
    for done, report in enumerate(reports):
        click.echo("\n" * (done > 0), nl=False)
        show(report, as_json)


def show(report: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(_jsonable(report), indent=2))
        return
    width = max(map(len, report))
    for name, value in report.items():
        is_effects = name == "covariates" and isinstance(value, dict)
        lines = (
            [describe_effect(*pair) for pair in value.items()] if is_effects else [_readable(value)]
        )
        for line, title in zip_longest(lines, [name], fillvalue=""):
            click.echo(f"{title:{width}}  {line}{gloss(title)}")


def _date(days: float) -> str:
    return str(pd.to_datetime(days, unit="D").round("s").isoformat()).removesuffix("T00:00:00")


def _jsonable(value: Any) -> Any:
    """JSON has no infinity, which is the lengthscale of an input that has no effect."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _jsonable(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _readable(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return " | ".join(map(_readable, np.atleast_2d(value).tolist()))
    if isinstance(value, dict):
        # Eight digits tell map coordinates apart.
        spans = (
            f"{name} {' to '.join(end if isinstance(end, str) else f'{end:.8g}' for end in ends)}"
            for name, ends in value.items()
        )
        return ", ".join(spans) or "-"
    if isinstance(value, list | tuple):
        return ", ".join(map(_readable, value)) or "-"
    return f"{value:.5g}" if isinstance(value, float) else "-" if value is None else str(value)


def show_validation(report: dict[str, Any], unit: str = "rows") -> None:
    gaps = f"each of {report['gap_count']:,} {report['gaps']}"
    click.echo(f"{'left out':24}{'method':20}{'RMSE':>10}{'MAE':>10}{'CRPS':>10}{'95% covers':>12}")
    for name, title in (("held_out", f"each of {report[unit]:,} {unit}"), ("gap", gaps)):
        for method, scores in report[name].items():
            cells = "".join(
                f"{scores[key]:10.4g}" for key in ("rmse", "mae", "crps") if key in scores
            )
            cells += f"{scores['coverage']:12.1%}" if "coverage" in scores else ""
            click.echo(f"{title if method == 'palmgp' else '':24}{METHODS[method]:20}{cells}")


def show_scores(found: Scores, as_json: bool) -> None:
    """The map's come first, since a map cannot use the other columns."""
    names, model, plain = [own.name for own in found.model.rows.targets], found.model, found.map
    each = []
    for j, name in enumerate(names):
        each.append(({"target": name} if len(names) > 1 else {}) | model.each[j].report)
        if model.rows.notes.coordinates:
            each[-1]["map"] = (plain or model).each[j].report
        if as_json:
            continue
        if len(names) > 1:
            click.echo(f"{name}:")
        if plain:
            click.echo(f"The map that grid makes, from {listed(plain.rows.inputs)} alone:")
            show_validation(plain.each[j].report)
            more = [own for own in model.rows.inputs if own not in plain.rows.inputs]
            click.echo(f"\nA prediction that also knows {listed(more)}, as fit and fill make:")
        show_validation(model.each[j].report)
    if as_json:
        show_each(each, as_json)


def show_indices(fitted: Fitted, found: list[dict[str, Floats]], as_json: bool) -> None:
    """One set for each target, with the inputs that matter most first."""
    names, targets = fitted.inputs, [own.target for own in fitted.notes.each()]
    if as_json:
        pairs = zip(targets, found, strict=True)
        show_each([{"target": target, "inputs": names, **own} for target, own in pairs], as_json)
        return
    width = max(map(len, [*names, "input"])) + 2
    for target, own in zip(targets, found, strict=True):
        click.echo(f"{target}:\n" * (len(found) > 1), nl=False)
        click.echo(f"{'input':{width}}{'first order':17}total")
        for j in np.argsort(-own["total"], kind="stable"):
            cells = (
                f"{own[key][j]:.3f} ± {own[f'{key}_std'][j]:.3f}" for key in ("first", "total")
            )
            click.echo(f"{names[j]:{width}}{'    '.join(cells)}")
