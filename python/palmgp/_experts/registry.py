"""Finds experts by name, through the entry-point group ``palmgp.experts``."""

from __future__ import annotations

import copy
import warnings
from importlib.metadata import EntryPoint, entry_points

from .._base.public import public
from .contract import Expert

_GROUP = "palmgp.experts"
#: Scanning the installed packages is slow, so a name that resolved is remembered.
_found: dict[str, type[Expert]] = {}


@public
def available_experts() -> list[str]:
    """The names of the installed experts, sorted. No plugin is imported.

    Examples
    --------
    >>> import palmgp
    >>> {"gp", "linear", "polynomial"} <= set(palmgp.available_experts())
    True
    """
    return sorted({entry.name for entry in entry_points(group=_GROUP)})


def resolve(expert: object) -> Expert:
    """A private copy of an expert, or a new one if it is a name."""
    if isinstance(expert, Expert):
        return copy.deepcopy(expert)
    if not isinstance(expert, str):
        hint = " Add parentheses to make an instance." if isinstance(expert, type) else ""
        if hasattr(expert, "predict") and not hint:
            hint = " Wrap a scikit-learn regressor in SklearnExpert."
        raise TypeError(
            f"expert must be a name or an Expert such as LocalGP(); got {expert!r}.{hint}"
        )
    kind = registered_class(expert)
    try:
        return kind()
    except Exception as error:
        raise TypeError(
            f"Expert {expert!r} could not be made with no arguments: {error!r}. Pass an instance."
        ) from error


def registered_class(name: str) -> type[Expert]:
    if name not in _found:
        _found[name] = _load(name)
    return _found[name]


def registered_name(kind: type[Expert]) -> str | None:
    """The name under which a class is registered. Only its own package's entries are imported."""
    package = kind.__module__.partition(".")[0]
    own = (
        entry for entry in entry_points(group=_GROUP) if entry.module.partition(".")[0] == package
    )
    return next((entry.name for entry in own if registered_class(entry.name) is kind), None)


def _load(name: str) -> type[Expert]:
    entries = list({entry.value: entry for entry in entry_points(group=_GROUP, name=name)}.values())
    if not entries:
        raise ValueError(
            f"There is no expert named {name!r}. "
            f"Install its package, or use one of {available_experts()}."
        )
    own = [entry for entry in entries if entry.module == "palmgp"]
    if own and len(entries) > 1:
        rivals = " and ".join(_describe(entry) for entry in entries if entry not in own)
        warnings.warn(f"{name!r} is a built-in expert, so {rivals} is ignored.", stacklevel=2)
        entries = own[:1]
    if len(entries) > 1:
        raise ValueError(
            f"The expert name {name!r} is claimed by {' and '.join(map(_describe, entries))}. "
            "Uninstall one of them, or pass an instance in place of the name."
        )
    try:
        loaded = entries[0].load()
    except Exception as error:
        raise ImportError(
            f"Expert {name!r}, {_describe(entries[0])}, failed to import: {error!r}. "
            "Repair or reinstall it."
        ) from error
    if not (isinstance(loaded, type) and issubclass(loaded, Expert)):
        raise TypeError(
            f"Expert {name!r}, {_describe(entries[0])}, is not a subclass of palmgp.Expert."
        )
    return loaded


def _describe(entry: EntryPoint) -> str:
    return entry.value + (f" from the package {entry.dist.name}" if entry.dist else "")
