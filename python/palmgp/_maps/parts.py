"""The bands that follow a map's values."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from .._io.messages import quoted, say
from .._io.rasters.writing.plan import STD, Part
from .._tabular.choices import Answers


def of(answers: Answers, names: Sequence[str] = (), taken: Collection[str] = ()) -> list[Part]:
    """They are named after the values, which are `names`, and take no name that is `taken`."""
    kinds = [(f"{level:g} quantile of {{}}", "value") for level in answers.quantiles]
    kinds += [(f"chance that {{}} is above {limit:g}", "chance") for limit in answers.exceeds]
    parts = [STD, *(Part(end, *kind) for end, kind in zip(answers.parts[2:], kinds, strict=True))]
    first = None
    while clashes := {f"{name}_{part.suffix}" for name in names for part in parts} & {*taken}:
        first = first or min(clashes)
        parts = [replace(part, suffix=f"fill_{part.suffix}") for part in parts]
    if first:
        say(f"The file has {quoted(first)} already, so the new one ends in _{parts[0].suffix}.")
    return parts
