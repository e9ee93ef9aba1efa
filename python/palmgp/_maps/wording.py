"""Words the messages of tables and maps for Python, where a flag is a keyword."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._base.jobs import is_watched
from .._io.messages import heard_by

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
#: Quoted text is the user's, and stays. Otherwise a flag, and perhaps its value.
_FLAG = re.compile(
    r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"[^"]*")|(?<![\w/-])--(?P<flag>[a-z][a-z-]*[a-z])"""
    rf"""(?: (?:(?P<name>[^=,.]+)=(?P<given>[\w-]+|\.\.\.)|(?P<open>0,)"""
    rf"|(?P<plain>{_NUMBER}\b|'[^']*')"
    r"|(?P<word>(?:none|auto|log|sqrt|dmy|mdy|ymd|point|comma|gp|EPSG:\d+)\b)))?"
)
_KEYWORDS = {"covariate": "covariates", "seed": "random_state", "jobs": "n_jobs"}


def in_python(message: str) -> str:
    return _FLAG.sub(_keyword, message)


def _keyword(match: re.Match[str]) -> str:
    if (flag := match["flag"]) is None:
        return match[0]
    keyword = _KEYWORDS.get(flag, flag.replace("-", "_"))
    if flag == "covariate" and match["name"]:
        given = match["given"] if re.fullmatch(r"[A-Z.]+", match["given"]) else repr(match["given"])
        return f"covariates={{{match['name']!r}: {given}}}"
    if match["open"]:
        return f"{keyword}=(0, None)" + "," * (match.end() < len(match.string))
    if value := match["plain"] or (match["word"] and repr(match["word"])):
        return f"{keyword}={value}"
    return f"`{keyword}`{in_python(match[0][2 + len(flag) :])}"


@contextmanager
def for_python(verbose: Any) -> Iterator[None]:
    """What was assumed becomes a warning. Routine steps are printed if someone is watching."""
    said: list[str] = []

    def listen(message: str, is_routine: bool) -> None:
        if not is_routine:
            said.append(in_python(message.removeprefix("Warning: ")))
        elif verbose is True or (verbose == "auto" and is_watched()):
            print(in_python(message), file=sys.stderr)

    try:
        with heard_by(listen):
            yield
    except ValueError as error:
        if (worded := in_python(str(error))) == str(error):
            raise
        raise ValueError(worded).with_traceback(error.__traceback__) from None
    for message in dict.fromkeys(said):
        # Beyond this function lie contextlib, the public function, and then its caller.
        warnings.warn(message, stacklevel=4)
