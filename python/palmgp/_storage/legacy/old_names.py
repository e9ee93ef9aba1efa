"""The private classes that pickles of format 1 name, so that `pickle.load` still finds them.

Each becomes an empty class that only collects its fields. `migrations` reads those.
Later formats name public classes alone, so this table never grows.
"""

import sys

_CLASSES = {
    "_covariance": ("Covariance",),
    "_model": ("Model",),
    "_settings": ("Alc", "Design", "Free", "GpLearner", "Rescale", "Search"),
    "_summary": ("Summary",),
    "_units": ("Units",),
}


class OldRecord:
    """The name of its class is the record's kind, and its attributes are the record's fields."""


def install() -> None:
    for module, names in _CLASSES.items():
        stand_in = type(sys)(f"palmgp.{module}")
        for name in names:
            base = dict if name == "Summary" else OldRecord
            setattr(stand_in, name, type(name, (base,), {"__module__": stand_in.__name__}))
        sys.modules[stand_in.__name__] = stand_in
