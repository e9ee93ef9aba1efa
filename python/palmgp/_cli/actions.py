"""What each command does with a table or a model: it calls, writes and prints."""

from __future__ import annotations

import json
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
import numpy as np

from .._experts.registry import available_experts
from .._io.messages import counted, say
from .._io.tables import writing
from .._io.tables.choices import Reading
from .._io.tables.opening import open_table
from .._io.tables.table import Table
from .._maps.choices import Area
from .._maps.validating import of_table
from .._tabular import (
    filling,
    fitting,
    notes,
    predicting,
    runs,
    scoring,
    targets,
    training,
    validation,
)
from .._tabular.choices import Answers, Fitting
from .._tabular.columns import Columns
from .._tabular.queries import Queries
from . import options, reports

# `pictures` and `terrain` are imported where they are used, since matplotlib is slow to load.

_PICTURE = "The picture"


def fit(
    data: Path,
    output: Path,
    plot: Path | None,
    flags: Fitting,
    reading: Reading,
    jobs: int | None,
    as_json: bool,
) -> None:
    options.keep_apart([data], [output, plot])
    with open_table(data, reading, flags.target) as table:
        rows = training.prepare(Columns(table, reading), flags, jobs)
    fitted = fitting.fit(table, rows, flags, jobs)
    fitted.save(output)
    say(f"Wrote {output}.")
    if plot:
        from . import pictures

        pictures.save(pictures.of_model(fitted.first(_PICTURE), rows.each()[0]), plot)
    pairs = zip(fitted.each(), rows.each(), strict=True)
    each = [reports.describe(one) | (_usage(own) if as_json else {}) for one, own in pairs]
    reports.show_each(each, as_json)


def fill(
    data: Path,
    output: Path | None,
    plot: Path | None,
    flags: Fitting,
    answers: Answers,
    reading: Reading,
    verbatim: bool,
    jobs: int | None,
    as_json: bool,
) -> None:
    options.keep_apart([data], [output, plot])
    with open_table(data, reading, flags.target) as table:
        names = predicting.result_names(table, _targets(table, flags), answers.parts)
        rows = training.prepare(Columns(table, reading), flags, jobs, fills=True)
    fitted = fitting.fit(table, rows, flags, jobs)
    pairs = [*zip(fitted.each(), rows.each(), strict=True)]
    found, unfilled = filling.fill(table, rows, fitted, answers)
    block = writing.Block(rows.cells, rows.numbers, [*np.vstack(found)], rows.decimal)
    writing.write(output, table, names, [block], verbatim, rows.points)
    filled = [int(np.sum(np.isnan(own.values) & ~unfilled)) for own in rows.targets]
    where = f" to {output}" if output else ""
    say(f"Filled {counted(sum(filled), 'gap')}, and wrote {counted(len(rows.y), 'row')}{where}.")
    if plot:
        from . import pictures

        pictures.save(pictures.of_filling(fitted.first(_PICTURE), pairs[0][1], *found[0][:2]), plot)
    if as_json:
        each = [
            reports.describe(one) | _usage(own) | {"rows_filled": count}
            for (one, own), count in zip(pairs, filled, strict=True)
        ]
        reports.show_each(each, as_json)


def predict(
    model: Path,
    data: Path | None,
    grid: list[int],
    output: Path | None,
    plot: Path | None,
    inputs: tuple[str, ...],
    answers: Answers,
    reading: Reading,
    verbatim: bool,
    jobs: int | None,
    as_json: bool,
) -> None:
    options.keep_apart([model, data], [output, plot])
    fitted = notes.load(model)
    fitted.model.n_jobs = jobs
    with open_table(data, reading) if data else nullcontext(predicting.grid(fitted, grid)) as table:
        names = predicting.result_names(
            table, [own.target for own in fitted.notes.each()], answers.parts
        )
        stream = predicting.Stream(fitted, table, reading, inputs, answers=answers)
        with stream.blocks() as blocks:
            writing.write(output, table, names, blocks, verbatim, stream.queries.points)
    if output:
        say(f"Wrote {counted(stream.rows, 'row')} to {output}.")
    if plot:
        from . import pictures

        pictures.save(pictures.of_model(fitted.first(_PICTURE)), plot)
    if as_json:
        reports.show({"rows": stream.rows, "rows_predicted": stream.predicted}, as_json)


def score(
    model: Path,
    data: Path,
    target: str | None,
    inputs: tuple[str, ...],
    reading: Reading,
    jobs: int | None,
    as_json: bool,
) -> None:
    fitted = notes.load(model)
    fitted.model.n_jobs = jobs
    with open_table(data, reading, target or fitted.notes.target) as table:
        reports.show(scoring.score(fitted, table, reading, target, inputs), as_json)


def validate(
    data: Path,
    output: Path | None,
    plot: Path | None,
    area: Area,
    flags: Fitting,
    reading: Reading,
    verbatim: bool,
    jobs: int | None,
    as_json: bool,
) -> None:
    options.keep_apart([data, *area.files], [output, plot])
    with open_table(data, reading, flags.target) as table:
        parts: tuple[str, ...] = validation.COLUMNS if output else ()
        names = predicting.result_names(table, _targets(table, flags), parts)
        found = of_table(Columns(table, reading), area, flags, jobs)
    if output:
        rows, columns = found.model.rows, found.model.residuals()
        if found.map:
            parts = tuple(f"map_{part}" for part in parts)
            names += predicting.result_names(table, _targets(table, flags), parts)
            columns += found.map.residuals()
        block = writing.Block(rows.cells, rows.numbers, columns, rows.decimal)
        writing.write(output, table, names, [block], verbatim, rows.points)
        say(f"Wrote {output}.")
    if plot:
        from . import pictures

        # A map that pools dates or depths is not the model that such a table is validated for.
        is_map = found.map and found.map.fitted.near == found.model.fitted.near
        drawn = found.map if found.map and is_map else found.model
        pictures.save(pictures.of_validation(drawn.fitted.first(_PICTURE)), plot)
    reports.show_scores(found, as_json)


def suggest(
    model: Path,
    count: int,
    goal: str | float,
    box: tuple[str, ...],
    candidates: Path | None,
    output: Path | None,
    reading: Reading,
    verbatim: bool,
    jobs: int | None,
) -> None:
    options.keep_apart([model, candidates], [output])
    fitted = notes.load(model)
    fitted.model.n_jobs, region, points = jobs, runs.box(fitted, box), None
    if candidates:
        with open_table(candidates, reading) as table:
            queries = Queries(fitted, table, reading, (), None)
            block, points = runs.among(fitted, count, goal, region, table, queries), queries.points
    else:
        table, block = runs.in_box(fitted, count, goal, region)
    writing.write(output, table, [], [block], verbatim, points)
    if output:
        say(f"Wrote {counted(count, 'run')} to {output}.")


def sensitivity(
    model: Path, box: tuple[str, ...], plot: Path | None, jobs: int | None, as_json: bool
) -> None:
    options.keep_apart([model], [plot])
    fitted = notes.load(model)
    fitted.model.n_jobs, region = jobs, runs.box(fitted, box)
    found = [single.model.sensitivity(region) for single in fitted.each()]
    if plot:
        from . import pictures

        pictures.save(pictures.of_sensitivity(fitted.first(_PICTURE), region, found[0]), plot)
    reports.show_indices(fitted, found, as_json)


def info(model: Path, as_json: bool) -> None:
    reports.show_each([*map(reports.describe, notes.load(model).each())], as_json)


def experts(as_json: bool) -> None:
    names = available_experts()
    click.echo(json.dumps(names) if as_json else "\n".join(names))


def demo(plot: Path, jobs: int | None) -> None:
    from . import pictures, samples, terrain

    samples.leave()
    pictures.save(terrain.run(jobs), plot)


def _targets(table: Table, flags: Fitting) -> list[str]:
    return [table.names[column] for column in targets.find(table, flags)]


def _usage(rows: training.Training) -> dict[str, Any]:
    return {"rows": len(rows.y), "rows_fitted": int(rows.usable.sum()), "left_out": rows.left_out}
