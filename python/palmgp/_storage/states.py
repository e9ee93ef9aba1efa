"""A fitted model as plain values and arrays, and back."""

from __future__ import annotations

import copyreg
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._base.jobs import thread_count
from .._experts.plugin import PluginLearner
from .._fitted.effects.gaps import Source
from .._fitted.model import Model
from .._fitted.output import Output
from .._fitted.per_query import PerQuery
from .._fitted.trend import Trend
from .._fitted.warp import Warp
from . import limits
from .schema import from_plain, hints, to_plain
from .soundness import check_output, check_structure

_RECORDS = (
    "units",
    "recipe",
    "structure",
    "learner",
    "design",
    "blend",
    "gap_design",
    "held_out",
    "in_gaps",
    "layers",
    "ledger",
    "stiffness",
    "noise",
)


_AROUND = ("covariates", "effects", "warp", "rows", "column", "curves")


def to_state(model: Output | Model | PerQuery | Trend | None) -> Any:
    """It holds no factors. They are far larger than the rows, and are rebuilt when first needed."""
    if isinstance(model, Output):
        sources = [
            [column, to_state(own.model), to_plain(own.warp)]
            for column, own in sorted(model.sources.items())
        ]
        around = {name: to_plain(getattr(model, name)) for name in _AROUND}
        beneath = {"sources": sources, "lenders": [*map(to_state, model.lenders)]}
        return {"type": "output", "model": to_state(model.model)} | beneath | around
    if not isinstance(model, Model):
        return to_plain(model)
    ensemble, data = model.ensemble, model.ensemble.data()
    experts = ensemble.save_experts(model.learner)
    if isinstance(model.learner, PluginLearner):
        experts = model.learner.pack(experts)
    return {name: to_plain(getattr(model, name)) for name in _RECORDS} | {
        "type": "ensemble",
        "trend": to_state(model.trend),
        "levels": to_state(model.levels),
        "data": (data.x(), data.y(), data.noise(), data.features()),
        "centers": ensemble.centers(),
        "rows": ensemble.rows().arrays(),
        "experts": experts,
        "set_aside": model.set_aside,
        "correlation": ensemble.correlation(),
    }


def from_state(state: dict[str, Any], n_jobs: int | None = None) -> Any:
    """Every record's type is checked here, and every shape and index by the core."""
    if state["type"] == "output":
        around = {name: from_plain(state[name], hints(Output)[name], name) for name in _AROUND}
        sources = {
            column: Source(_ensemble(own, n_jobs), from_plain(warp, Warp, "warp"))
            for column, own, warp in state["sources"]
        }
        lenders = tuple(_lender(own, n_jobs) for own in state["lenders"])
        output = Output(
            _ensemble(state["model"], n_jobs), **around, sources=sources, lenders=lenders
        )
        check_output(output)
        return output
    if state["type"] != "ensemble":
        return from_plain(state, PerQuery | Trend, "The model")
    records = {name: from_plain(state[name], hints(Model)[name], name) for name in _RECORDS}
    learner, units, experts = records["learner"], records["units"], state["experts"]
    data, rows = _core.Dataset(*state["data"]), _core.Rows(*state["rows"])
    units.check(data.dim)
    limits.check(records, *state["rows"])
    if isinstance(learner, PluginLearner):
        experts = learner.unpack(experts)
    job, saved = _core.Job(thread_count(n_jobs)), (experts, tuple(state["correlation"]))
    ensemble = _core.Ensemble(data, records["structure"]).add(
        job, learner, state["centers"], rows, saved
    )
    set_aside = state["set_aside"]
    if set_aside is not None and not (
        set_aside.shape[1:] == (units.inputs + 1,) and np.isfinite(set_aside).all()
    ):
        raise ValueError("The rows that were set aside do not fit the data.")
    trend, levels = (_beneath(state[name], n_jobs) for name in ("trend", "levels"))
    model = Model(ensemble=ensemble, trend=trend, levels=levels, set_aside=set_aside, **records)
    check_structure(model)
    if limits.is_quick_to_ask(model):
        # Whatever is read only when predicting should fail now if it is going to.
        replace(model, stiffness=0.0).predict(units.decode(state["data"][0][:1]), True, job)
    return model


def _ensemble(state: dict[str, Any], n_jobs: int | None) -> Any:
    if state["type"] != "ensemble":
        raise ValueError("An output is made of ensembles alone.")
    return from_state(state, n_jobs)


def _lender(state: dict[str, Any], n_jobs: int | None) -> Any:
    if state["type"] != "output" or state["lenders"]:
        raise ValueError("A lender is an output that borrows nothing.")
    return from_state(state, n_jobs)


def _beneath(state: dict[str, Any] | None, n_jobs: int | None) -> Any:
    if state is None:
        return None
    if state["type"] in ("per_query", "output") or state.get("trend") or state.get("levels"):
        raise ValueError("A trend, or a model of levels, cannot have one of its own.")
    return from_state(state, n_jobs)


# Dask moves bare models between its processes. Such a pickle is never kept, so it has no version.
copyreg.pickle(Model, lambda model: (from_state, (to_state(model),)))
