"""Fits one column of y, or adds rows to it: the warp, the covariates, and then the model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _core
from .._base.jobs import Progress
from .._base.types import Floats
from .._data import codes
from .._data.observations import Observations
from .._data.ordering import in_order
from .._data.units import places
from .._experts.native import Gp
from .._fitted.effects.gaps import Filled
from .._fitted.effects.terms import design
from .._fitted.model import Model
from .._fitted.output import Output
from .._fitted.recall import observations
from .._validation.leaving_out import with_honest_score
from . import fitting, notices, polynomial, roles, updating, warping
from .bookkeeping import as_given
from .covariates import cokriging
from .covariates.library import MOST_LEVELS
from .learners import screens_outliers
from .options import Options
from .preparing import Preparation, near_columns, warped
from .readings import censoring

#: What stands for a no-data code once y has been changed, so that it is still known for one.
_CODE = 1e30
#: The effects are estimated again when a category's rows have multiplied by more than this.
_GROWTH = 1.25
#: The pilot of censored rows learns each category's effect in a column of up to this many.
_WIDEST = 50
_RESIDUAL_SIZE = 64


def fit(rows: Observations, options: Options, progress: Progress) -> tuple[Output, list[str]]:
    """The fitted output, and any warnings."""
    rows, said = _checked(rows, options)
    said += [*censoring.check(rows), *notices.about_codes(rows, options)]
    quick = progress.part(0, 0)
    # The paper's recipe takes the rows as they come, as laGP does.
    longitude = options.lonlat[0] if options.lonlat else None
    ordered = in_order(rows, longitude, quick.job) if options.recipe == "auto" else rows
    ordered = censoring.without_codes(ordered)
    preparation, completion = prepare(ordered, options, quick), None
    own = prepared(preparation, ordered, options, quick.job)
    if own.censored is not None:
        preparation, completion = _completed(preparation, ordered, options, progress.part(0, 0.5))
        own = completion.of(prepared(preparation, ordered, options, quick.job))
        progress = progress.part(0.5, 1)
    inner = inner_options(options, preparation, rows.X)
    model = fitting.fit(own, inner, progress)
    said += [] if preparation.effects else notices.about_fit(model, own, inner, quick.job)
    if preparation.effects is None and polynomial.may_help(model, own, inner):
        last = progress.part(1, 1)
        if found := polynomial.find(model, own, inner, last):
            preparation = replace(preparation, effects=found.effects)
            own = preparation.apply(ordered, last.job)
            inner = replace(inner, residual_of=model.typical_covariance())
            model = _of_residuals(own, inner, found.rmse, last)
    if completion is not None:
        model = censoring.settle(model, completion, progress.part(1, 1).job)
    is_plain = own is ordered and options.trend is None and rows.censored is None
    kept = None if is_plain else replace(rows, groups=None)[np.arange(len(rows))]
    output = Output(as_given(model, own, progress.part(1, 1).job), **vars(preparation), rows=kept)
    output = with_honest_score(output, progress.part(1, 1))
    return output, [*said, *notices.about_intervals(output.model)]


def _of_residuals(rows: Observations, options: Options, rmse: float, progress: Progress) -> Model:
    """Of what a polynomial leaves. Its `rmse` on new rows is the score: its own rows flatter it."""
    # Such residuals have long tails, and none of them is an outlier.
    plain = replace(options, expert=Gp(noise="constant"), finds_structure=False)
    # Little is left for the experts to learn, so they are small.
    model = fitting.fit(rows, replace(plain, expert_size=_RESIDUAL_SIZE), progress)
    if model.held_out is None:
        return model
    return replace(model, held_out=replace(model.held_out, rmse=rmse / model.units.y_scale))


def _checked(rows: Observations, options: Options) -> tuple[Observations, list[str]]:
    """Within the bounds, and a warning if that moved any."""
    y, said = warping.within_bounds(rows.y, options)
    if options.kernel is not None and np.any(rows.X[:, options.categories] % 1 > 0):
        raise ValueError(
            "A kernel's Category names a column with fractions. Give its labels as text or as "
            "whole numbers."
        )
    return replace(rows, y=y) if said else rows, said


def _completed(
    preparation: Preparation, rows: Observations, options: Options, progress: Progress
) -> tuple[Preparation, censoring.Completion]:
    """Draws for the censored rows, and the effects with those in place of the limits."""
    quick, on_scale = progress.part(1, 1), warped(rows, preparation.warp)
    own, inner = (
        prepared(preparation, rows, options, quick.job),
        inner_options(options, preparation, rows.X),
    )
    if preparation.effects is None:
        return preparation, censoring.complete(own, inner, progress)
    near = places(rows.X, near_columns(rows.X, preparation.covariates))
    filled = Filled.of(rows.X, near, preparation.sources, preparation.lenders, quick.job)
    # The limits have shrunk the effects. The pilot finds them again, or a factor on those of a
    # column with many categories.
    narrow = tuple(term for term in preparation.effects.terms if term.width <= _WIDEST)
    drift = design(narrow, filled.X, near)
    drift[:, 0] = np.where(own.y == _CODE, 0, on_scale.y - own.y)
    completion = censoring.complete(own, inner, progress, drift)
    drawn = completion.of(replace(on_scale, censored=own.censored))[own.y != _CODE]
    return preparation.estimated(replace(drawn, censored=None), options, quick), completion


def inner_options(options: Options, preparation: Preparation, X: Floats) -> Options:
    """For the model of what the `preparation` leaves."""
    settled = replace(options, covariates=preparation.covariates)
    inner = settled.for_columns(near_columns(X, preparation.covariates))
    return replace(inner, slopes=preparation.effects.features if preparation.effects else {})


def prepare(rows: Observations, options: Options, progress: Progress) -> Preparation:
    """Settles whatever the user has left open."""
    warp = warping.stated(options)
    if options.covariates == () and options.warp != "auto" and not options.lenders:
        return Preparation((), None, warp, {})
    if (is_code := codes.among(rows.y)).any() and screens_outliers(options, rows):
        rows = rows[~is_code]
    known = replace(options, covariates=options.known_covariates)
    sources = cokriging.sources_for(rows.X, known, progress)
    if options.warp == "auto":
        warp = warping.choose(rows, known, sources, progress)
    if options.covariates is None:
        known = replace(known, covariates=roles.covariates(warped(rows, warp), options, progress))
    return Preparation.of(warping.censored_at_bounds(rows, warp), warp, known, progress, sources)


def prepared(
    preparation: Preparation, rows: Observations, options: Options, job: _core.Job
) -> Observations:
    own = preparation.apply(warping.censored_at_bounds(rows, preparation.warp), job)
    if own is rows or not screens_outliers(options, rows):
        return own
    return replace(own, y=np.where(codes.among(rows.y) & ~rows.is_censored, _CODE, own.y))


def update(
    output: Output, rows: Observations, options: Options, progress: Progress
) -> tuple[Output, list[str]]:
    """With the rows added: locally if what was learned still holds, and otherwise afresh."""
    rows, beyond = _checked(rows, options)
    model, job = output.model, progress.part(0, 0).job
    updating.check_alike(model, rows)
    inner = inner_options(options, Preparation.within(output), rows.X)
    is_whole = output.rows is None or model.recipe.in_order
    if not is_whole and rows.censored is not None:
        raise ValueError(
            "This model was collected from tiles, and cannot take censored rows. Call fit on all "
            "the rows."
        )
    if not is_whole or _still_describes(output, rows):
        own = replace(_prepared_again(output, rows, options, progress.part(0, 0)), censored=None)
        revised, said = updating.add(model, own, inner, progress)
        if revised is None and not is_whole:
            # Of the rows of tiles, only what the model saw is left to learn from.
            revised = fitting.fit(updating.joined(observations(model, job), own), inner, progress)
            revised = replace(revised, recipe=replace(revised.recipe, in_order=False))
        if revised is not None:
            kept = output.rows + rows if output.rows and is_whole else output.rows
            return replace(output, model=revised, rows=kept), [*beyond, *said]
    fresh = fit(updating.joined(user_rows(output, job), rows), options, progress)[0]
    recipe = replace(fresh.model.recipe, in_order=model.recipe.in_order)
    return replace(fresh, model=replace(fresh.model, recipe=recipe)), beyond


def user_rows(output: Output, job: _core.Job) -> Observations:
    own = observations(output.model, job)
    return own if output.rows is None else replace(output.rows, groups=own.groups)


def ready_for(output: Output, X: Floats, progress: Progress) -> None:
    """Gives the output a model of each covariate that has its first gaps in these queries."""
    if output.effects is None or output.rows is None:
        return
    for lender in output.lenders:
        ready_for(lender, X, progress)
    new = [j for j in output.numbers if j not in output.sources and np.isnan(X[:, j]).any()]
    if new:
        lonlat, rows = output.model.units.lonlat, output.rows
        options = Options.plain(output.model.recipe.seed, lonlat)
        options = replace(options, categories=output.model.units.categories)
        output.sources.update(
            cokriging.sources(rows.X, output.places(rows.X), new, options, progress)
        )


def _still_describes(output: Output, rows: Observations) -> bool:
    """Whether the warp and the effects hold for these rows too. Censored rows need a whole fit."""
    warp, effects, ledger = output.warp, output.effects, output.model.ledger
    if warp is not None and (not np.isfinite(warp.forward(rows.y)).all()):
        return False
    is_censored = ledger is not None and ledger.censored is not None
    if is_censored or rows.censored is not None or (warp and warp.is_reached(rows.y)):
        return False
    if effects is None or output.rows is None:
        return True
    X = np.vstack([output.rows.X, rows.X])
    for term, _ in effects.levels:
        flags = term.places(X)
        before = np.bincount(flags[: effects.rows or len(output.rows)], minlength=term.width)
        has_grown = np.bincount(flags, minlength=term.width) > _GROWTH * before
        # Beyond the commonest categories, the others have no effect to learn.
        if has_grown[:MOST_LEVELS].any():
            return False
    return effects.noise > 0 or not np.isnan(rows.X[:, list(effects.lines)]).any()


def _prepared_again(
    output: Output, rows: Observations, options: Options, progress: Progress
) -> Observations:
    if output.warp is not None:
        warping.check_values(rows.y, warping.held(output.warp, options))
    ready_for(output, rows.X, progress)
    return prepared(Preparation.within(output), rows, options, progress.job)
