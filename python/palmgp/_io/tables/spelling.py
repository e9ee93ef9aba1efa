"""How numbers, dates and gaps are spelled in cells."""

from __future__ import annotations

import re
import unicodedata

import pandas as pd

GAPS = frozenset(
    {"", "-", "--", "—", ".", "?", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null"}
    | {"none", "missing", "#n/a", "#nv", "\\n"}
)


def _number(mark: str, group: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+"
    return rf"[+-]?(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"


#: A whole cell that is a number, for each decimal mark.
NUMBER = {".": _number(".", ","), ",": _number(",", ".")}

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
YEAR_FIRST = r"[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}(?:[ t].*)?|[0-9]{4}-[0-9]{2}"
YEAR_LAST = r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4}|[0-9]{2})((?:,? .*)?)"
NAMED_MONTH = (
    rf"(?:[a-z]+,? )?(?:[0-9]{{1,2}}[-. ]+{_MONTH}[-., ]+[0-9]{{2,4}}"
    rf"|{_MONTH}\.? (?:[0-9]{{1,2}}(?:st|nd|rd|th)?,? )?[0-9]{{4}})(?:,? .*)?"
)
DATE = f"(?:{YEAR_FIRST}|{YEAR_LAST}|{NAMED_MONTH})"

_VALUE = re.compile("|".join([*NUMBER.values(), DATE]))


def is_value(cell: object) -> bool:
    """Whether a cell holds a number or a date."""
    return bool(_VALUE.fullmatch(folded(cell)))


def is_word(cell: object) -> bool:
    return cell is not None and folded(cell) not in GAPS and not is_value(cell)


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def tidy(name: object) -> str:
    """A name without stray spaces, quotes or invisible marks."""
    text = unicodedata.normalize("NFC", "" if name is None else str(name))
    return " ".join(re.sub("[\ufeff\u200b]", "", text).split()).strip('"')


def folded(name: object) -> str:
    """The form in which names are compared."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def plain(cells: pd.Series) -> pd.Series:
    """Cells as lower-case text with ordinary spaces and signs. Every kind of gap becomes ""."""
    text = cells.astype("string[pyarrow]").fillna("")
    text = text.str.replace("[\u00a0\u2009\u202f]", " ", regex=True)
    text = text.str.replace("[\u2212\u2013]", "-", regex=True)
    text = text.str.strip(" \t\r\n\"'\ufeff\u200b").str.lower()
    return text.mask(text.isin(GAPS), "")
