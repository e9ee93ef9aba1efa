"""A fitted model in a few lines, in the user's units."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base.covariance import Covariance
from .._base.settings import PolynomialLearner
from .._data import codes
from .._data.frames import Kind
from .._data.units import sample_of
from .._experts.plugin import PluginLearner
from .layers.offsets import Offsets
from .layers.outages import Outages
from .layers.peaks import Peaks
from .layers.unseen import BetweenLevels
from .model import Model
from .output import Output
from .warp import Warp

_GLOSSES = {
    "expert": "the kind of local model",
    "n_experts": "how many local models there are",
    "expert_size": "rows in each",
    "power": "an expert's weight is its precision to this power",
}


class Summary(dict[str, Any]):
    """A dict that prints as a table."""

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled as a plain dict, so that no pickle names a private class."""
        return dict, (dict(self),)

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        lines = (f"{name:{width}}  {_format(value)}{gloss(name)}" for name, value in self.items())
        return "\n".join(line.replace("\n", "\n" + " " * (width + 2)) for line in lines)


def gloss(name: str) -> str:
    """What to print after an entry whose name is a word of palmgp's own."""
    return f"  ({_GLOSSES[name]})" if name in _GLOSSES else ""


def describe_effect(name: str, entry: dict[str, Any]) -> str:
    notes = ", curved" * entry["curved"] + ", varies over the map" * entry["varies"]
    return f"{name}: {entry['effect']:.4g} ± {entry['std_error']:.2g}{notes}"


def _format(value: Any) -> str:
    if isinstance(value, dict):
        return "\n".join(describe_effect(*pair) for pair in value.items())
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return " | ".join(", ".join(map(_format, row)) for row in value)
    return f"{value:.4g}" if isinstance(value, float) else "-" if value is None else str(value)


def summarize(
    output: Output, names: Sequence[str] | None, kinds: Sequence[Kind], rmse: float | None
) -> Summary:
    """`rmse` is that of rows left out, in the units of y, where the model's own is warped."""
    model, warp = output.model, output.warp
    learner, units, held_out = model.learner, model.units, model.held_out
    kernel = lengthscales = noise = None
    if covariance := model.typical_covariance():
        expert, kernel, noise = "gp", _shapes(covariance), covariance.nugget
        lengthscales = np.full((len(covariance.factors), output.inputs), np.inf)
        for f in (f for f in covariance.numbers if covariance.factors[f].has_lengthscales):
            is_read = np.isin(np.arange(units.dim), covariance.axes(f))
            coded = np.where(is_read, covariance.lengthscales(f), np.inf)
            lengthscales[f, output.near] = units.user_lengths(coded)
    elif isinstance(learner, PolynomialLearner):
        expert = f"polynomial of degree {learner.degree}"
    else:
        assert isinstance(learner, PluginLearner)
        expert = learner.name
    if model.blend.published is not None:
        noise = model.blend.published
    elif held_out is not None:
        noise = held_out.noise
    gap_rmse, gap_coverage = _in_gaps(model)
    expected = held_out and _unwarped(held_out.rmse * units.y_scale, output)
    factor = rmse / expected if rmse and expected else 1.0
    noise = noise if noise is None else factor * _unwarped(math.sqrt(noise) * units.y_scale, output)
    return Summary(
        recipe=model.recipe.name,
        expert=expert,
        kernel=kernel,
        lengthscales=lengthscales,
        noise_std=noise,
        outliers=int(np.sum(~model.are_peaks)),
        n_experts=len(model.ensemble),
        expert_size=model.design.size,
        power=float(model.blend.power),
        structure=structure(output),
        gap_rmse=gap_rmse and factor * _unwarped(gap_rmse, output),
        gap_coverage=gap_coverage,
        held_out_rmse=expected and factor * expected,
        held_out_coverage=held_out and held_out.coverage,
        covariates=dict(_effects(output, names, kinds)) or None,
        warp=warp and warp_name(warp),
        bounds=warp and tuple(None if math.isinf(end) else end for end in (warp.low, warp.high)),
    )


def _shapes(kernel: Covariance) -> str:
    names = [
        "periodic" if own.period else own.shape if own.feature is None else "slope"
        for own in kernel.factors
    ]
    return " + ".join(" * ".join(names[f] for f in term) for term in kernel.terms)


def _unwarped(error: float, output: Output) -> float:
    """The root mean square in the units of y, if the errors are normal on the warped scale."""
    warp, rows = output.warp, output.rows
    if warp is None or warp.name == "none" or rows is None:
        return error
    y = np.sort(sample_of(rows.y))
    y = y[~codes.among(y)]
    t = warp.forward(y[np.linspace(0, len(y) - 1, min(len(y), 2000)).astype(np.intp)])
    # Predictions vary less than the rows do, by the variance of their errors.
    kept = math.sqrt(max(1 - error**2 / max(t.var(), 1e-300), 0))
    stds = warp.moments(t.mean() + kept * (t - t.mean()), np.full(len(t), error))[1]
    return float(np.hypot.reduce(stds)) / math.sqrt(len(t))


def warp_name(warp: Warp) -> str | None:
    return None if warp.name == "none" else f"log(y + {warp.shift:g})" if warp.shift else warp.name


def _effects(
    output: Output, names: Sequence[str] | None, kinds: Sequence[Kind]
) -> Iterator[tuple[str, dict[str, Any]]]:
    lines = output.effects.lines if output.effects else {}
    for effect in output.effects.report if output.effects else ():
        if effect.column >= output.inputs:
            column = output.lenders[effect.column - output.inputs].column
            name = f"y{column and column.number}"
        else:
            name = f"x{effect.column}" if names is None else str(names[effect.column])
        if effect.code is not None:
            name += f"={kinds[effect.column][effect.code]}" if effect.code >= 0 else " missing"
        entry = {"effect": effect.value, "std_error": effect.error}
        is_log = effect.column in lines and lines[effect.column].floor is not None
        yield name, entry | {"curved": effect.is_curved or is_log, "varies": effect.varies}


def _in_gaps(model: Model) -> tuple[float | None, float | None]:
    """Data with no gaps is asked about as near its rows as those are to one another."""
    near, far = model.held_out, model.in_gaps or model.held_out
    if near is None or far is None:
        return None, None
    rmse = max(near.rmse, far.rmse) * model.units.y_scale
    return math.hypot(rmse, model.offsets.std if model.offsets else 0), far.coverage


def structure(output: Output) -> str | None:
    found = [*_structure(output.model)]
    if output.effects and (term := output.effects.polynomial):
        found.insert(0, f"a global polynomial of {term.width} terms")
    return ", ".join(found) or None


def _structure(model: Model) -> Iterator[str]:
    ledger = model.ledger
    if ledger is not None and ledger.groups is not None:
        yield f"{int(ledger.groups.max()) + 1:,} {ledger.kind}"
    if ledger is not None and model.is_pooled:
        yield f"{len(ledger.y):,} rows pooled into {len(model.ensemble.data()):,} sites"
    if ledger is not None and ledger.censored is not None:
        yield f"{np.count_nonzero(ledger.censored):,} censored rows"
    if model.noise is not None:
        yield "noise that varies"
    if model.levels is not None:
        yield "a level for each station"
    if model.recipe.has_step_field:
        yield "a field for each step along the input that varies at a station"
    for layer in model.layers:
        if isinstance(layer, Offsets):
            yield f"offsets of std {layer.std:.3g}"
        elif isinstance(layer, Outages):
            yield "the stations' own covariance"
        elif isinstance(layer, BetweenLevels):
            yield f"few values in {len(layer.inputs)} of the inputs"
        elif isinstance(layer, Peaks):
            yield f"narrow peaks at {len(layer.values)} of the rows"
        else:
            yield "a transect"
