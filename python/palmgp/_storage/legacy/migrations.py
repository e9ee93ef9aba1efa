"""Brings the stored form of a model from any earlier version up to the present one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..schema import VERSION, check_version
from .old_names import OldRecord

State = dict[str, Any]

_LEARNERS = {"GpLearner": "gp", "PolynomialLearner": "polynomial", "PluginLearner": "plugin"}


def _from_1(state: State) -> State:
    """Version 1 tagged each record with its class, and kept the number of threads."""
    if "estimator" in state:
        return {**state, "type": "regressor", "columns": _plain(state["columns"])}
    learner = {"type": _LEARNERS[state["learner"]["kind"]]} | state["learner"]
    state = dict(_without({"kind", "version", "n_jobs"}, state | {"learner": learner}))
    if "centers" not in state:
        return state | {"type": "per_query"}
    return state | {"type": "ensemble", "trend": state["trend"] and _from_1(state["trend"])}


def _without(keys: set[str], node: Any) -> Any:
    """What a plugin stored, and the trend, are left as they are."""
    if isinstance(node, list):
        return [_without(keys, item) for item in node]
    if not isinstance(node, dict):
        return node
    return {
        key: item if key in ("expert", "experts", "trend") else _without(keys, item)
        for key, item in node.items()
        if key not in keys
    }


def _from_2(state: State) -> State:
    """Version 2 knew no structure beyond the kernel, and kept no record of rows that it merged."""
    if state["type"] == "regressor":
        return state
    state = state | {"units": state["units"] | {"projects": False}}
    if state["type"] == "per_query":
        return state
    noise, set_aside = state["data"][2], state["set_aside"]
    in_order = noise is None and (set_aside is None or len(set_aside) == 0)
    recipe = {"allowance": 1.0, "in_order": in_order, "has_step_field": False, "is_for_gaps": False}
    return state | {
        "blend": state["blend"] | {"by_doubt": False},
        "recipe": state["recipe"] | recipe,
        "trend": state["trend"] and _from_2(state["trend"]),
        "in_gaps": None,
        "levels": None,
        "layers": [],
        "ledger": None,
    }


def _from_3(state: State) -> State:
    """Version 3 had no covariates and no warp, and so nothing around its ensemble."""
    if state["type"] != "ensemble":
        return state
    plain: State = {"covariates": [], "effects": None, "warp": None, "rows": None, "sources": []}
    return {"type": "output", "model": _without_features(state)} | plain


def _without_features(state: State | None) -> State | None:
    if state is None or state["type"] != "ensemble":
        return state
    return state | {
        "data": [*state["data"], None],
        "ledger": state["ledger"] and state["ledger"] | {"features": None, "shares": None},
        "trend": _without_features(state["trend"]),
        "levels": _without_features(state["levels"]),
    }


def _from_4(state: State) -> State:
    """Version 4 had no pools."""
    if state["type"] != "output":
        return state
    sources = [[column, _unpooled(model), warp] for column, model, warp in state["sources"]]
    return state | {"model": _unpooled(state["model"]), "sources": sources}


def _unpooled(state: State | None) -> State | None:
    if state is None or state["type"] != "ensemble":
        return state
    return state | {
        "recipe": state["recipe"] | {"pooled": 0},
        "ledger": state["ledger"] and state["ledger"] | {"X": None},
        "trend": _unpooled(state["trend"]),
        "levels": _unpooled(state["levels"]),
    }


#: What version 6 added to each record that has the given key.
_NEW_IN_6: dict[str, State] = {
    "y_scale": {"categories": []},
    "is_for_gaps": {"has_twins": False},
    "depth": {"doubt": None},
    "unresolved": {"slopes": []},
    "estimator": {"longitudes": None},
}


def _from_5(node: Any) -> Any:
    """Version 5 had sums of kernels of distance alone, and never calibrated one exact GP."""
    if isinstance(node, list):
        return [_from_5(item) for item in node]
    if not isinstance(node, dict):
        return node
    own = {k: item if k in ("expert", "experts") else _from_5(item) for k, item in node.items()}
    for key, added in _NEW_IN_6.items():
        own |= added if key in own else {}
    if "is_for_gaps" in own:
        own["is_stated"] = True
    if "kernels" in own:
        plain = {"multiplies": False, "period": None, "feature": None}
        own["factors"] = [{"shape": shape} | plain for shape in own.pop("kernels")]
    return own


def _from_6(state: State) -> State:
    """Version 6 drew no plate through the gaps."""
    if state["type"] == "output":
        sources = [[column, _from_6(own), warp] for column, own, warp in state["sources"]]
        return state | {"model": _from_6(state["model"]), "sources": sources}
    if state["type"] != "ensemble":
        return state
    beneath = {name: state[name] and _from_6(state[name]) for name in ("trend", "levels")}
    return state | beneath | {"stiffness": 0.0}


#: What version 8 added to each record that has all the given keys.
_NEW_IN_8: dict[tuple[str, ...], State] = {
    ("sources",): {"lenders": [], "column": None},
    ("stiffness",): {"noise": None},
    ("X", "noise_var"): {"censored": None},
    ("sites", "labels"): {"working": None},
    ("unresolved",): {"rows": 0},
    ("middle", "scale"): {"floor": None, "ends": []},
}


def _from_7(node: Any) -> Any:
    """Version 7 had no censored rows, field of noise, logarithms of covariates or joint outputs."""
    if isinstance(node, list):
        return [_from_7(item) for item in node]
    if not isinstance(node, dict):
        return node
    own = {k: item if k in ("expert", "experts") else _from_7(item) for k, item in node.items()}
    for keys, added in _NEW_IN_8.items():
        own |= added if all(key in node for key in keys) else {}
    return own


def _from_8(state: State) -> State:
    if state["type"] != "output":
        return state
    return state | {"curves": None, "lenders": [*map(_from_8, state["lenders"])]}


#: For each version, what turns one model's state into that of the next version.
MIGRATIONS: dict[int, Callable[[State], State]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
    4: _from_4,
    5: _from_5,
    6: _from_6,
    7: _from_7,
    8: _from_8,
}


def migrate(state: State, version: int) -> State:
    check_version(version)
    for old in range(version, VERSION):
        state = MIGRATIONS[old](state)
    return state


def gather_version_1(attributes: State) -> State:
    """An estimator's attributes with its models under "_models", as later pickles have them."""
    attributes = dict(attributes)
    if "_model" in attributes:
        attributes["_models"] = (attributes.pop("_model"),)
    if "_coded" in attributes:
        names = ("units", "learner", "design", "seed")
        state = {name: _plain(attributes.pop(f"_{name}")) for name in names}
        state["x"], state["y"] = attributes.pop("_coded")
        attributes["_models"] = {"version": 1, "states": [state]}
    elif isinstance(attributes.get("_models"), tuple):
        attributes["_models"] = {"version": 1, "states": list(map(vars, attributes["_models"]))}
    return attributes


def _plain(value: Any) -> Any:
    if isinstance(value, OldRecord):
        return {"kind": type(value).__name__} | {k: _plain(v) for k, v in vars(value).items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return float(value) if isinstance(value, float) else value
