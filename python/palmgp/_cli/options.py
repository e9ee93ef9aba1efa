"""The arguments and flags that commands share."""

from __future__ import annotations

import functools
import io
import math
import os
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from .._base.names import KERNELS, RECIPES
from .._io.tables.choices import Reading
from .._tabular.choices import Answers, Fitting

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


class Destination(click.Path):
    """A file to write, checked before the work that would fill it."""

    def __init__(self, *suffixes: str) -> None:
        super().__init__(dir_okay=False, readable=False, writable=True, path_type=Path)
        self._suffixes = suffixes

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = Path(os.fsdecode(super().convert(value, param, ctx)))
        if self._suffixes and not path.name.lower().endswith(self._suffixes):
            self.fail(f"the name must end in one of {', '.join(self._suffixes)}.", param, ctx)
        if str(path) == "-" or (path.exists() and not path.is_file()):
            self.fail(f"{path} is not an ordinary file. Name one.", param, ctx)
        if not path.parent.is_dir():
            self.fail(f"the folder {path.parent} does not exist. Create it first.", param, ctx)
        if not os.access(path.parent, os.W_OK):
            self.fail(f"the folder {path.parent} is read-only. Choose another.", param, ctx)
        try:
            if path.exists():
                path.open("rb+").close()
        except PermissionError:  # On Windows, a spreadsheet or a GIS locks the files that it shows.
            self.fail(f"{path} is locked. Close it in the program that has it open.", param, ctx)
        return path


def keep_apart(sources: list[Path | None], destinations: list[Path | None]) -> None:
    seen = [path for path in sources if path]
    for path in filter(None, destinations):
        for other in seen:
            both = path.exists() and other.exists()
            if path.samefile(other) if both else path.resolve() == other.resolve():
                raise ValueError(f"Writing {path} would replace {other}. Choose another name.")
        seen.append(path)


def _names(_context: click.Context, _option: click.Parameter, value: str | None) -> tuple[str, ...]:
    return tuple(name for name in (value or "").split(",") if name.strip())


def _number_or_tune(numbers: click.IntRange | click.FloatRange) -> Callable[..., Any]:
    def convert(context: click.Context, option: click.Parameter, value: Any) -> Any:
        return value if value in (None, "tune") else numbers.convert(value, option, context)

    return convert


def _finite(text: str) -> float | None:
    try:
        return number if math.isfinite(number := float(text)) else None
    except ValueError:
        return None


def _markers(context: click.Context, _option: click.Parameter, texts: list[str]) -> Any:
    """The one flag fills two fields of `Reading`."""
    context.params["gap_words"] = tuple(text for text in texts if _finite(text) is None)
    return tuple(number for number in map(_finite, texts) if number is not None)


def _numbers(low: float, high: float, wanted: str) -> Callable[..., Any]:
    def convert(_context: click.Context, _option: click.Parameter, texts: list[str]) -> Any:
        numbers = [_finite(part) for text in texts for part in text.split(",")]
        if not all(number is not None and low < number < high for number in numbers):
            raise click.BadParameter(f"give {wanted}.")
        return tuple(dict.fromkeys(numbers))

    return convert


def _bounds(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    parts = [part.strip().lower() for part in text.split(",")]
    if len(parts) != 2 or any(_finite(p) is None for p in parts if p not in ("", "inf", "-inf")):
        raise click.BadParameter("give LOW,HIGH, such as 0,100. Either may be empty, as in '0,'.")
    low, high = map(_finite, parts)
    if low is not None and high is not None and low >= high:
        raise click.BadParameter("the lower bound comes first, and must be below the upper.")
    return None if low is None and high is None else (low, high)


def _encoding(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    try:
        return name and io.TextIOWrapper(io.BytesIO(), name).encoding
    except LookupError:
        raise click.BadParameter(f"{name!r} is unknown. Try utf-8, cp1250 or shift_jis.") from None


def goal(_context: click.Context, _option: click.Parameter, text: str) -> str | float:
    if (level := _finite(text)) is None and text not in ("learn", "min", "max"):
        raise click.BadParameter("give learn, min, max, or the level of a contour, such as 0.")
    return text if level is None else level


def counts(_context: click.Context, _option: click.Parameter, value: str | None) -> list[int]:
    parts = value.lower().replace("×", "x").split("x") if value is not None else []
    if not all(part.strip().isdecimal() and int(part) for part in parts):
        raise click.BadParameter("give a positive count for each input, such as 500x300.")
    return [int(part) for part in parts]


def _gathered(name: str, kind: type[Any], *options: Decorator) -> Decorator:
    """Adds flags to a command, which receives them as one argument of a dataclass `kind`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gather(**given: Any) -> None:
            names = [field.name for field in fields(kind) if field.name in given]
            group = kind(**{name: given.pop(name) for name in names})
            command(**given, **{name: group})

        decorated: Command = gather
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


TABLE = click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path)
PICTURE = Destination(".png", ".pdf", ".svg")

data = click.argument("data", type=TABLE)
model = click.argument("model", type=click.Path(exists=True, dir_okay=False, path_type=Path))
plot = click.option("--plot", type=PICTURE, help="Draw the result in a .png, .pdf or .svg file.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print a report as JSON.")
jobs = click.option(
    "--jobs", type=click.IntRange(min=1), metavar="N", help="Threads to use. Default: every core."
)
box = click.option(
    "--box",
    multiple=True,
    metavar="NAME=LOW,HIGH",
    help="An input's range, one value to hold it at, or its levels. May be repeated. "
    "Default: as in the fit.",
)
renamed_inputs = click.option(
    "--inputs",
    metavar="A,B",
    callback=_names,
    help="The columns that hold the model's inputs, in its order, if their names differ.",
)

reading = _gathered(
    "reading",
    Reading,
    click.option(
        "--nodata",
        multiple=True,
        metavar="MARK",
        callback=_markers,
        help="A number or word that marks gaps, such as -9999 or ND. May be repeated. "
        "With 'none', no number is taken for such a mark unasked.",
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        callback=lambda _context, _option, word: {"point": ".", "comma": ","}.get(word),
        help="The decimal mark, if the file does not show it.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"]),
        help="How to read 01/02/24, if the file does not show it.",
    ),
    click.option("--encoding", metavar="NAME", callback=_encoding, help="A text file's code page."),
    click.option(
        "--sheet", metavar="NAME", help="A workbook's sheet, a GeoPackage's layer or a zip's file."
    ),
    click.option(
        "--from-crs",
        metavar="EPSG:N",
        help="The coordinate system of the points, if the file does not say, or is wrong.",
    ),
)

verbatim = click.option(
    "--verbatim",
    is_flag=True,
    help="Write text such as =A1 as it is, though it may run as a formula.",
)
answers = _gathered(
    "answers",
    Answers,
    click.option(
        "--quantiles",
        multiple=True,
        metavar="0.05,0.95",
        callback=_numbers(0, 1, "probabilities between 0 and 1, such as 0.05,0.95"),
        help="Also give the values that a measurement stays below with these probabilities.",
    ),
    click.option(
        "--exceeds",
        multiple=True,
        metavar="LIMIT",
        callback=_numbers(-math.inf, math.inf, "a number, such as 50"),
        help="Also give the chance that a measurement is above this. May be repeated.",
    ),
    click.option(
        "--no-noise",
        "include_noise",
        is_flag=True,
        callback=lambda _context, _option, is_given: not is_given,
        help="Give the uncertainty of the surface itself, and not that of a new measurement.",
    ),
)

fitting = _gathered(
    "flags",
    Fitting,
    click.option(
        "--target",
        metavar="COL",
        help="The column to predict. Several, as in A,B, inform one another.",
    ),
    click.option(
        "--inputs",
        metavar="A,B",
        callback=_names,
        help="The columns to predict it from. Default: the coordinates and the time, "
        "or else all numbers.",
    ),
    click.option(
        "--covariates",
        metavar="A,B",
        callback=_names,
        help="Columns that shift the target, but do not say what is near. They may hold text, and "
        "have gaps. Default: those that help.",
    ),
    click.option(
        "--warp",
        type=click.Choice(["log", "sqrt", "auto"]),
        help="Model a skewed target on this scale. Results are still in its own units.",
    ),
    click.option(
        "--bounds",
        metavar="LOW,HIGH",
        callback=_bounds,
        help="Keep the results within these. '0,' keeps them from being negative.",
    ),
    click.option("--noise-var", metavar="COL", help="A column of known noise variances."),
    click.option(
        "--groups", metavar="COL", help="A column that names each row's station, track or batch."
    ),
    click.option(
        "--keep-outliers", is_flag=True, help="Give every row its full weight, however odd."
    ),
    click.option(
        "--lonlat", metavar="LON,LAT", callback=_names, help="Inputs that are degrees on a sphere."
    ),
    click.option(
        "--expert",
        default="gp",
        metavar="NAME",
        help="The kind of local model, from `palmgp experts`. Default: gp, a Gaussian process.",
    ),
    click.option("--kernel", type=click.Choice(KERNELS), help="The kernel of gp experts."),
    click.option(
        "--recipe",
        type=click.Choice(RECIPES),
        default="auto",
        help="'paper' is the published method. Default: auto.",
    ),
    click.option(
        "--n-experts",
        type=click.IntRange(min=1),
        metavar="N",
        help="How many experts, or local models, to fit.",
    ),
    click.option(
        "--expert-size",
        metavar="N|tune",
        callback=_number_or_tune(click.IntRange(min=2)),
        help="The rows that each expert sees.",
    ),
    click.option(
        "--power",
        metavar="P|tune",
        callback=_number_or_tune(click.FloatRange(min=0)),
        help="Weigh experts by their precision to this power.",
    ),
    click.option("--trend", type=click.Choice(["gp"]), help="Fit a global trend first."),
    click.option(
        "--boost",
        type=click.IntRange(min=1),
        metavar="N",
        help="Add experts where the fit is worst, until there are N.",
    ),
    click.option(
        "--seed", type=click.IntRange(min=0), default=0, metavar="N", help="The random seed."
    ),
)
