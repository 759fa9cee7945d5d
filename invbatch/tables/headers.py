"""What a header says: a name, and perhaps a unit."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_UNIT_WORDS = {
    "day": "d day days daily tage jours dias",
    "week": "w wk wks week weeks weekly wochen semaines semanas",
    "month": "mo mos mth mths month months monthly pcm monate mois meses",
    "year": "y yr yrs year years yearly annual annually annum pa",
}
_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_FILLER = {"per", "in", "units", "unit", "qty", "pcs", "usd", "eur", "gbp", "chf", "pct", "percent"}
# Units that change what a number means, and that cannot be converted without asking.
_UNCONVERTIBLE = re.compile(
    r"\b(h|hrs?|hours?|minutes?|quarter(s|ly)?|qtr|fortnight(s|ly)?|bi(weekly|monthly)?|semi|half|working|business"
    r"|workdays?|thousands?|millions?|cents?|pence|k|per 1?00+|1?000s?|\d+ ?(d|day|w|wk|week|m|mo|month|y|yr|year)s?)\b"
)
CONTAINERS = {
    "case",
    "cases",
    "cs",
    "box",
    "boxes",
    "carton",
    "cartons",
    "ctn",
    "pallet",
    "pallets",
    "packs",
    "dozen",
    "dozens",
}
_CURRENCIES = {"usd", "eur", "gbp", "chf"}
_HEADERS_REMEMBERED = 4096  # Each header is compared with many names, so it is parsed once.
_LONGEST_HEADER = 200  # Characters. The rest is a remark, and would slow the patterns.


class Header(NamedTuple):
    """The names that a header could stand for, and what it says about its unit."""

    names: tuple[str, ...]  # Squashed: the whole header, then without its brackets, then without its unit.
    unit: str | None = None
    is_percent: bool = False
    foreign_unit: str | None = None
    not_units: bool = False  # It is in money or in containers, which matters for a column that counts items.
    unknown: tuple[str, ...] = ()  # Other words in its brackets.


@lru_cache(maxsize=_HEADERS_REMEMBERED)
def squashed(name: str) -> str:
    """Return a name without case, spaces or punctuation, which is the form in which names are compared."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def words_of(text: str) -> list[str]:
    """Return the words of a text in lower case, split at punctuation and at capitals inside a word."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold().replace("p.a.", "pa"))


def units_named(header: str) -> set[str]:
    """Return the units of time that stand anywhere in a header as a word, as in `avg_daily_demand`."""
    return {_UNITS[word] for word in words_of(header) if word in _UNITS and len(word) > 2}


def span_named(header: str) -> str | None:
    """Return words anywhere in a header that give a unit which cannot be converted, such as `30 days`."""
    found = _UNCONVERTIBLE.search(" ".join(words_of(header[:_LONGEST_HEADER])))
    return found[0] if found else None


@lru_cache(maxsize=_HEADERS_REMEMBERED)
def parse_header(header: str) -> Header:
    """Return the names and the unit that a column's header gives."""
    text = unicodedata.normalize("NFKC", header)[:_LONGEST_HEADER]
    outside = re.sub(r"[(\[{][^)\]}]*[)\]}]", " ", text)
    inside = words_of(" ".join(re.findall(r"[(\[{]([^)\]}]*)[)\]}]", text)))
    words = words_of(outside)
    stem = list(words)
    while len(stem) > 1 and (stem[-1] in _UNITS or stem[-1] in _FILLER or _UNCONVERTIBLE.fullmatch(stem[-1])):
        stem.pop()
    around = words[len(stem) :] + inside
    if len(stem) > 1 and (stem[0] in _UNITS or stem[0] == "quarterly"):
        around.append(stem.pop(0))
    units = {_UNITS[word] for word in around if word in _UNITS}
    foreign = _UNCONVERTIBLE.search(" ".join(around))
    stripped = "".join(stem)
    per_unit = (stripped + "perunit",) if around[:2] == ["per", "unit"] else ()
    return Header(
        names=tuple(dict.fromkeys((squashed(text), "".join(words), *per_unit, stripped))),
        unit=next(iter(units)) if len(units) == 1 else None,
        is_percent="%" in text or bool({"pct", "percent"} & set(around)),
        foreign_unit=foreign[0] if foreign else " and ".join(sorted(units)) if len(units) > 1 else None,
        not_units=bool((CONTAINERS | _CURRENCIES) & set(around))
        or any(unicodedata.category(mark) == "Sc" for mark in text),
        unknown=tuple(word for word in inside if word not in _UNITS and word not in _FILLER and word != "calendar"),
    )
