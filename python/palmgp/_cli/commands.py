"""The commands, their flags and their usage errors. Nothing here waits for NumPy to load."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from .._io.tables.choices import SUFFIXES
from . import options
from .interrupts import exit_at_once


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="palmgp", prog_name="palmgp")
def palmgp() -> None:
    """Gaussian-process regression on large tables: CSV, TSV, Parquet or xlsx.

    \b
    palmgp fill survey.csv --target height -o filled.csv --plot map.png
    """


@palmgp.command()
@options.data
@click.option("-o", "--output", type=options.Destination(), required=True, help="The model file.")
@options.plot
@options.fitting
@options.reading
@options.jobs
@options.as_json
def fit(**given: Any) -> None:
    """Fit a model to a table, and save it."""
    if given["output"].name.lower().endswith(SUFFIXES):
        raise click.UsageError(
            "fit writes a model, not a table. Give -o a name like model.palm, or use fill."
        )
    _actions().fit(**given)


@palmgp.command()
@options.data
@options.output
@options.plot
@options.fitting
@options.reading
@options.jobs
@options.as_json
def fill(**given: Any) -> None:
    """Predict the rows of a table whose target is missing.

    Every row is written, with COL_mean and COL_std added. A row that has a value repeats it as
    its mean, with a standard deviation of 0.
    """
    _check_stdout(given["output"], given["as_json"])
    _actions().fill(**given)


@palmgp.command()
@options.model
@click.argument("data", type=options.TABLE, required=False)
@click.option(
    "--grid",
    metavar="500x300",
    callback=options.counts,
    help="In place of DATA, a grid over the fitted ranges, with a count for each input.",
)
@options.output
@options.plot
@options.renamed_inputs
@options.reading
@options.jobs
@options.as_json
def predict(**given: Any) -> None:
    """Add a model's mean and standard deviation to a table."""
    if bool(given["data"]) == bool(given["grid"]):
        raise click.UsageError("Give either DATA or --grid.")
    _check_stdout(given["output"], given["as_json"])
    _actions().predict(**given)


@palmgp.command()
@options.model
@options.data
@click.option("--target", metavar="COL", help="The observed values. Default: the model's target.")
@options.renamed_inputs
@options.reading
@options.jobs
@options.as_json
def score(**given: Any) -> None:
    """Compare a model's predictions with observed values."""
    _actions().score(**given)


@palmgp.command()
@options.data
@click.option(
    "-o", "--output", type=options.Destination(*SUFFIXES), help="Write each row with its residuals."
)
@options.plot
@options.fitting
@options.reading
@options.jobs
@options.as_json
def validate(**given: Any) -> None:
    """Measure the error on rows that are left out, beside two plain methods.

    Rows are left out singly, and then with their whole group, station, track or block.
    """
    _actions().validate(**given)


@palmgp.command()
@options.model
@options.as_json
def info(**given: Any) -> None:
    """Describe a saved model."""
    _actions().info(**given)


@palmgp.command()
@options.as_json
def experts(**given: Any) -> None:
    """List the installed experts, for --expert."""
    _actions().experts(**given)


@palmgp.command()
@click.option("--plot", type=options.PICTURE, default="demo.png", help="Default: demo.png.")
@options.jobs
def demo(**given: Any) -> None:
    """Cut holes in real terrain, fill them, and draw the result.

    It also leaves a sample table, survey.csv, unless there is a file of that name.
    """
    _actions().demo(**given)


def _check_stdout(output: Path | None, as_json: bool) -> None:
    if as_json and output is None:
        raise click.UsageError("--json prints a report, so the rows need a file. Add -o FILE.")


def _actions() -> Any:
    with exit_at_once():
        from . import actions
    return actions
