"""What each command does."""

from __future__ import annotations

import json
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import metrics
from .._base.types import Floats
from .._experts.registry import available_experts
from .._io.messages import counted, quoted, say
from .._io.tables import codes, writing
from .._io.tables.choices import Reading
from .._io.tables.opening import open_table
from .._io.tables.spelling import folded
from .._io.tables.table import Table
from . import fitting, notes, options, predicting, reports, targets, training, validation
from .flags import Answers, Fitting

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
    with open_table(data, reading) as table:
        rows = training.prepare(table, reading, flags, jobs)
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
    with open_table(data, reading) as table:
        names = predicting.result_names(table, _targets(table, flags), answers.parts)
        rows = training.prepare(table, reading, flags, jobs, fills=True)
    fitted = fitting.fit(table, rows, flags, jobs)
    pairs = [*zip(fitted.each(), rows.each(), strict=True)]
    found = [_filled(*pair, answers) for pair in pairs]
    if (unfilled := np.any([np.isnan(own[0]) for own in found], axis=0)).any():
        first = table.place(rows.cells.index[unfilled.argmax()])
        predicting.say_unpredicted(int(unfilled.sum()), first)
    block = writing.Block(rows.cells, rows.numbers, [*np.vstack(found)], rows.decimal)
    writing.write(output, table, names, [block], verbatim)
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
            writing.write(output, table, names, blocks, verbatim)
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
    named = [own for own in fitted.each() if folded(own.notes.target) == folded(target or "")]
    fitted = named[0] if named else fitted.first("The score")
    if (target := target or fitted.notes.target) is None:
        raise ValueError(f"{model} does not record its target. Name the column with --target.")
    with open_table(data, reading) as table:
        column = table.find(target, "Name the observed values with --target.")
        stream = predicting.Stream(fitted, table, reading, inputs, column)
        with stream.blocks() as blocks:
            y, mean, std = np.hstack([[block.numbers[column], *block.added] for block in blocks])
    for code in codes.find(y).sure if stream.queries.values.reading.guesses_codes else ():
        say(f"Took {code:.10g} in {quoted(target)} for a gap. To keep it, give --nodata none.")
        y[y == code] = np.nan
    if unobserved := int(np.isnan(y).sum()):
        say(f"Not scoring {counted(unobserved, 'row')} with no {quoted(target)}.")
    if not (kept := ~np.isnan(y + mean)).any():
        raise ValueError(f"No row of {table.source} has both {quoted(target)} and the inputs.")
    y, mean, std = y[kept], mean[kept], std[kept]
    report: dict[str, Any] = {"rows": len(y)}
    report |= {measure.__name__: measure(y, mean) for measure in (metrics.rmse, metrics.mae)}
    for measure in (metrics.crps, metrics.interval_score, metrics.coverage, metrics.score):
        report[measure.__name__] = measure(y, mean, std) if std.all() else None
    reports.show(report, as_json)


def validate(
    data: Path,
    output: Path | None,
    plot: Path | None,
    flags: Fitting,
    reading: Reading,
    verbatim: bool,
    jobs: int | None,
    as_json: bool,
) -> None:
    options.keep_apart([data], [output, plot])
    with open_table(data, reading) as table:
        parts = validation.COLUMNS if output else ()
        names = predicting.result_names(table, _targets(table, flags), parts)
        rows = training.prepare(table, reading, flags, jobs)
    fitted = fitting.fit(table, rows, flags, jobs)
    found = [validation.run(single.model) for single in fitted.each()]
    if output:
        columns = np.full((len(names), len(rows.y)), np.nan)
        for part, one, own in zip(np.split(columns, len(found)), found, rows.each(), strict=True):
            part[:, own.usable] = one.columns
        writing.write(
            output,
            table,
            names,
            [writing.Block(rows.cells, rows.numbers, [*columns], rows.decimal)],
            verbatim,
        )
        say(f"Wrote {output}.")
    if plot:
        from . import pictures

        pictures.save(pictures.of_validation(fitted.first(_PICTURE)), plot)
    validation.show(found, [own.name for own in rows.targets], as_json)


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


def _filled(fitted: notes.Fitted, rows: training.Training, answers: Answers) -> Floats:
    """A row for each of `answers.parts`. A censored value is a gap of which something is known."""
    found, censored = predicting.observed(rows.y, answers), rows.targets[0].censored != 0
    if not (asked := np.isnan(rows.y) | censored).any():
        say(f"{quoted(rows.notes.target)} has no gaps. If a number marks them, give --nodata.")
    found[:, asked] = predicting.predict(fitted, rows.X[asked], answers)
    if (censored := censored & rows.usable).any():
        found[:, censored] = predicting.beyond_limits(fitted, answers)
    predicting.mind_sign(fitted, predicting.lowest(found, answers))
    return found


def _usage(rows: training.Training) -> dict[str, Any]:
    return {"rows": len(rows.y), "rows_fitted": int(rows.usable.sum()), "left_out": rows.left_out}
