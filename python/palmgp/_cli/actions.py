"""What each command does."""

from __future__ import annotations

import json
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import metrics
from .._experts.registry import available_experts
from .._io.messages import counted, quoted, say
from .._io.tables import codes, writing
from .._io.tables.choices import Reading
from .._io.tables.opening import open_table
from . import fitting, notes, options, predicting, reports, training, validation
from .flags import Answers, Fitting

# `pictures` and `terrain` are imported where they are used, since matplotlib is slow to load.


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

        pictures.save(pictures.of_model(fitted, rows), plot)
    reports.show(reports.describe(fitted) | (_usage(rows) if as_json else {}), as_json)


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
        target = table.names[table.find(flags.required_target())]
        names = predicting.result_names(table, target, answers.parts)
        rows = training.prepare(table, reading, flags, jobs, fills=True)
    gaps = np.isnan(rows.y)
    if not gaps.any():
        say(f"{quoted(rows.notes.target)} has no gaps. If a number marks them, give --nodata.")
    fitted = fitting.fit(table, rows, flags, jobs)
    found = predicting.observed(rows.y, answers)
    found[:, gaps] = predicting.predict(fitted, rows.X[gaps], answers)
    predicting.mind_sign(fitted, predicting.lowest(found, answers))
    mean, std = found[:2]
    if (unfilled := np.isnan(mean)).any():
        first = table.place(rows.cells.index[unfilled.argmax()])
        predicting.say_unpredicted(int(unfilled.sum()), first)
    block = writing.Block(rows.cells, rows.numbers, [*found], rows.decimal)
    writing.write(output, table, names, [block], verbatim)
    filled = int((gaps & ~unfilled).sum())
    where = f" to {output}" if output else ""
    say(f"Filled {counted(filled, 'gap')}, and wrote {counted(len(gaps), 'row')}{where}.")
    if plot:
        from . import pictures

        pictures.save(pictures.of_filling(fitted, rows, mean, std), plot)
    if as_json:
        reports.show(reports.describe(fitted) | _usage(rows) | {"rows_filled": filled}, as_json)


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
        names = predicting.result_names(table, fitted.notes.target, answers.parts)
        stream = predicting.Stream(fitted, table, reading, inputs, answers=answers)
        with stream.blocks() as blocks:
            writing.write(output, table, names, blocks, verbatim)
    if output:
        say(f"Wrote {counted(stream.rows, 'row')} to {output}.")
    if plot:
        from . import pictures

        pictures.save(pictures.of_model(fitted), plot)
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
        target = table.names[table.find(flags.required_target())]
        names = predicting.result_names(table, target, validation.COLUMNS) if output else []
        rows = training.prepare(table, reading, flags, jobs)
    fitted = fitting.fit(table, rows, flags, jobs)
    found = validation.run(fitted.model)
    if output:
        columns = np.full((len(names), len(rows.y)), np.nan)
        columns[:, rows.usable] = found.columns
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

        pictures.save(pictures.of_validation(fitted), plot)
    validation.show(found, as_json)


def info(model: Path, as_json: bool) -> None:
    reports.show(reports.describe(notes.load(model)), as_json)


def experts(as_json: bool) -> None:
    names = available_experts()
    click.echo(json.dumps(names) if as_json else "\n".join(names))


def demo(plot: Path, jobs: int | None) -> None:
    from . import pictures, samples, terrain

    samples.leave()
    pictures.save(terrain.run(jobs), plot)


def _usage(rows: training.Training) -> dict[str, Any]:
    return {"rows": len(rows.y), "rows_fitted": int(rows.usable.sum()), "left_out": rows.left_out}
