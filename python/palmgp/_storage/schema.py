"""The stored form of each record: plain values under names that belong to the format.

docs/file-format.md describes it. Classes and their attributes may be renamed or moved, as long as
this table keeps its stored names. Any change to those needs a new `VERSION` and a migration.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from .._base import settings
from .._base.covariance import Covariance, Factor
from .._data.observations import Observations
from .._data.sphere import Sphere
from .._data.units import Units
from .._experts.plugin import PluginLearner
from .._fitted.curves import Basis, Curves
from .._fitted.effects import Effect, Effects, terms
from .._fitted.layers.offsets import Offsets
from .._fitted.layers.outages import Outages
from .._fitted.layers.peaks import Peaks
from .._fitted.layers.unseen import Beside, BetweenLevels
from .._fitted.ledger import Ledger
from .._fitted.noise import NoiseField
from .._fitted.output import Column
from .._fitted.per_query import PerQuery
from .._fitted.trend import Trend
from .._fitted.warp import Warp

VERSION = 9


@dataclass(frozen=True)
class Form:
    #: The stored names. One that differs from its attribute is written ``stored=attribute``.
    names: str
    #: Stored under "type", where a value may be one of several records.
    tag: str | None = None

    @property
    def attributes(self) -> dict[str, str]:
        return {name.split("=")[0]: name.split("=")[-1] for name in self.names.split()}


FORMS: dict[type, Form] = {
    Units: Form("columns offsets scales y_offset y_scale slopes copies sphere projects categories"),
    Sphere: Form("columns rotation"),
    Factor: Form("shape multiplies period feature"),
    Covariance: Form("factors dim parameters"),
    settings.Free: Form("index low high mean std gamma span"),
    settings.Search: Form("free steps tolerance scale_dof constant_mean"),
    settings.Rescale: Form("dof share noise"),
    settings.GpLearner: Form("covariance constant_mean refine rescale", "gp"),
    settings.PolynomialLearner: Form("degree nugget", "polynomial"),
    PluginLearner: Form("expert name metric nugget seed", "plugin"),
    settings.Alc: Form("covariance start nearest far"),
    settings.Design: Form("size far alc spread claims again"),
    settings.Structure: Form("routing dependence metric factor neighbors"),
    settings.Blend: Form("power latent_gain gap_gain gap_variance noise_gain published by_doubt"),
    settings.HeldOut: Form("rmse coverage noise spread"),
    settings.Recipe: Form(
        "name seed power noise absolute_noise gap_gain load sites has_noise_var trend_doubt "
        "allowance in_order has_step_field is_for_gaps pooled is_stated has_twins"
    ),
    settings.InGaps: Form("rmse coverage depth doubt"),
    Beside: Form("covariance", "beside"),
    BetweenLevels: Form("inputs", "between_levels"),
    Offsets: Form("values std ridges", "offsets"),
    Outages: Form("axis places times cells", "outages"),
    Peaks: Form("points radii values", "peaks"),
    Ledger: Form("sites y noise_var groups kind labels features shares X censored working"),
    Observations: Form("X y noise_var groups features shares censored"),
    Column: Form("number known"),
    NoiseField: Form("level heights centers rates"),
    Warp: Form("name shift low high"),
    Effects: Form("places terms matrix shared report unresolved usual noise slopes rows"),
    Effect: Form("column code value error evidence is_curved varies"),
    terms.Line: Form("column middle scale floor ends", "line"),
    terms.Curve: Form("line pivot stretch low high count", "curve"),
    terms.Pair: Form("first second", "pair"),
    terms.Drift: Form("line centers reach", "drift"),
    terms.Levels: Form("column codes", "levels"),
    terms.Polynomial: Form("low high degrees scatter", "polynomial"),
    Curves: Form("correlation basis"),
    Basis: Form("weights offset leftover Y"),
    Trend: Form("estimator columns longitudes", "regressor"),
    PerQuery: Form("units learner design seed x y", "per_query"),
}

hints = cache(get_type_hints)


def check_version(version: int) -> None:
    if version > VERSION:
        raise ValueError(
            f"This model has format version {version}, and this palmgp reads up to "
            f"{VERSION}. Upgrade palmgp."
        )


def to_plain(value: Any) -> Any:
    if form := FORMS.get(type(value)):
        entries = {name: to_plain(getattr(value, own)) for name, own in form.attributes.items()}
        return {"type": form.tag} | entries if form.tag else entries
    if isinstance(value, tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, np.floating):
        return float(value)
    return value.item() if isinstance(value, np.generic) else value


def from_plain(value: Any, hint: Any, name: str) -> Any:
    """The value as the type `hint`, which it is checked to be in every part."""
    options = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    kind = next((option for option in options if _fits(value, option)), None)
    if kind is None:
        raise ValueError(f"{name} cannot be {value!r:.60}.")
    if get_origin(kind) is tuple:
        parts = get_args(kind)
        parts = parts[:1] * len(value) if parts[-1] is ... else parts
        return tuple(from_plain(*pair, name) for pair in zip(value, parts, strict=True))
    if form := FORMS.get(kind):
        pairs = form.attributes.items()
        return kind(**{own: from_plain(value[key], hints(kind)[own], key) for key, own in pairs})
    return value


def _fits(value: Any, hint: Any) -> bool:
    if get_origin(hint) is Literal:
        return isinstance(value, str) and value in get_args(hint)
    if get_origin(hint) is tuple:
        return isinstance(value, list)
    if hint in FORMS:
        return isinstance(value, dict) and value.get("type") == FORMS[hint].tag
    if hint is float:
        return type(value) in (int, float) and not math.isnan(value)
    if hint in (int, bool, str, NoneType):
        return type(value) is hint
    return hint is Any or isinstance(value, np.ndarray if get_origin(hint) else hint)
