"""Checks an estimator's options."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

from .._base.checks import as_seed, check_choice, check_number, check_running
from .._base.names import RECIPES, WARPS
from .._base.types import Floats
from .._data import arrays
from .._experts.native import Gp, Native, is_native
from .._experts.registry import resolve
from .._recipes.options import MOST_ROWS_PER_EXPERT, Options, check_paper_count
from ..kernels import Kernel
from .written import Roles, with_kernel


def read_options(estimator: Any) -> Options:
    """From a `PALMRegressor` that knows its number of inputs."""
    given, expert = estimator, resolve(estimator.expert)
    if isinstance(expert, Native):
        expert._check()
    check_choice("recipe", given.recipe, RECIPES)
    check_number("n_experts", given.n_experts, low=1, whole=True, also=[None])
    check_number(
        "expert_size",
        given.expert_size,
        low=2,
        high=MOST_ROWS_PER_EXPERT,
        whole=True,
        also=[None, "tune"],
    )
    check_number("power", given.power, low=0, high=1000, also=[None, "tune"])
    if not hasattr(given.trend, "predict") and not (given.trend is None or given.trend == "gp"):
        raise ValueError(
            f"trend must be None, 'gp' or a scikit-learn regressor; got {given.trend!r}."
        )
    check_running(given.n_jobs, given.verbose)
    names = tuple(given.feature_names_in_) if hasattr(given, "feature_names_in_") else None
    centers = _centers(given, names)
    count = given.n_experts if centers is None else len(centers)
    if given.recipe == "paper":
        check_paper_count(count or 0)
    name, inputs = type(expert).__name__, given.n_features_in_
    is_on_sphere = given.lonlat is None and given._place is not None and given._place[3]
    lonlat = _lonlat(given._place[:2] if is_on_sphere else given.lonlat, inputs, names)
    covariates = arrays.covariate_columns(given.covariates, inputs, names)
    categories = arrays.categories(given)
    roles = Roles(None, covariates, categories)
    if isinstance(expert, Gp) and isinstance(expert.kernel, Kernel) and is_native(expert):
        roles = with_kernel(expert.kernel, roles, inputs, names, lonlat)
    covariates, categories = roles.covariates, roles.categories
    if covariates is not None and (among_inputs := sorted({*categories} - {*covariates})):
        if not (isinstance(expert, Gp) and is_native(expert)) or given.recipe == "paper":
            label = among_inputs[0] if names is None else names[among_inputs[0]]
            raise ValueError(
                f"Column {label!r} of X is not numeric, and only expert='gp' in recipe='auto' has "
                "a kernel for categories. Make it a covariate, or drop it."
            )
        if len({*categories, *covariates}) == inputs:
            raise ValueError(
                "Every column of X that is not a covariate holds categories. Leave one of numbers "
                "or dates, such as a coordinate, to say which rows are near one another."
            )
    if len(categories) == inputs:
        raise ValueError(
            "Every column of X holds categories. Add one of numbers or dates, such as a "
            "coordinate, to say which rows are near one another."
        )
    if not set(lonlat or ()).isdisjoint({*categories, *(covariates or ())}):
        raise ValueError(
            f"lonlat={given.lonlat!r} names a covariate. Longitude and latitude must be numbers "
            "that are not among the covariates."
        )
    check_choice("outputs", given.outputs, ("separate", "joint"))
    check_choice("warp", given.warp, (None, *WARPS))
    if (
        given.warp == "auto"
        and isinstance(expert, Gp)
        and isinstance(expert.noise, Real)
        and expert.noise
    ):
        raise ValueError(
            f"noise={expert.noise!r} is a variance of the warped values, so the warp must be "
            "named. Use warp='log' or 'sqrt', or give noise_var to fit."
        )
    return Options(
        expert=expert,
        expert_name=f"{given.expert!r} ({name})" if isinstance(given.expert, str) else name,
        recipe=given.recipe,
        n_experts=count and int(count),
        expert_size=None if given.expert_size in (None, "tune") else int(given.expert_size),
        centers=centers,
        power=None if given.power in (None, "tune") else float(given.power),
        seed=as_seed(given.random_state),
        n_jobs=given.n_jobs,
        lonlat=lonlat,
        trend=given.trend,
        tuned=tuple(name for name in ("expert_size", "power") if getattr(given, name) == "tune"),
        names=names,
        covariates=covariates,
        categories=categories,
        kernel=roles.kernel,
        warp=given.warp,
        bounds=read_bounds(given.bounds),
    )


def read_bounds(pair: Any) -> tuple[float, float]:
    if pair is None:
        return -math.inf, math.inf
    is_pair = hasattr(pair, "__len__") and not isinstance(pair, str | set | dict) and len(pair) == 2
    if is_pair and all(end is None or isinstance(end, Real) for end in pair):
        low, high = pair
        ends = -math.inf if low is None else float(low), math.inf if high is None else float(high)
        if ends[0] < ends[1]:
            return ends
    raise ValueError(
        "bounds must be (low, high) with low below high, and None for an end that is open, such as "
        f"(0, None); got {pair!r}."
    )


def _centers(given: Any, names: tuple[str, ...] | None) -> Floats | None:
    if given.centers is None:
        return None
    centers, inputs = arrays.points("centers", given.centers), given.n_features_in_
    if centers.shape[1] != inputs:
        raise ValueError(
            f"centers has {centers.shape[1]} columns and X has {inputs}. They must match."
        )
    labels = getattr(given.centers, "columns", names or ())
    if names is not None and tuple(labels) != names:
        raise ValueError(
            f"centers has the columns {list(labels)} and X has {list(names)}. They must match."
        )
    if given.n_experts not in (None, len(centers)):
        raise ValueError(
            f"n_experts={given.n_experts}, but there are {len(centers)} centers. "
            "Leave n_experts=None."
        )
    return centers


def _lonlat(pair: Any, inputs: int, names: tuple[str, ...] | None) -> tuple[int, int] | None:
    if pair is None:
        return None
    is_pair = hasattr(pair, "__len__") and not isinstance(pair, str | set) and len(pair) == 2
    lon, lat = (arrays.position(one, inputs, names) for one in pair) if is_pair else (None, None)
    if lon is None or lat is None or lon == lat:
        known = arrays.ways_to_name(inputs, names)
        raise ValueError(
            f"lonlat must be two columns of X, longitude then latitude, as {known}; got {pair!r}."
        )
    return lon, lat
