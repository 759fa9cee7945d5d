"""How one input table is read: its section of the job file."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .checks import check_choice, check_names, check_text
from .errors import InputError

TABLE_NAMES = ("items", "stock", "sales", "open_orders", "promotions", "forecast")
# Each setting's types, and an example for a message.
_SETTINGS: dict[str, tuple[Any, str]] = {
    "from": (object, ""),
    "sheet": (str, '"Lines"'),
    "columns": (Mapping, '{ name = "Header" }'),
    "where": (Mapping | str, '{ Status = "Open" }, or as SQL in quotes'),
    "ignore": (list | tuple | str, '["Header"]'),
    "query": (str, '"SELECT ..."'),
}
_FOR_SALES = {"negative": (bool, "true")}


@dataclass(frozen=True)
class Section:
    """The settings of one table. A table that invbatch made for itself has no name, and is not judged."""

    name: str = ""
    place: Any = None  # `from`: a path, an address or a frame; or several, by their names in the query.
    folder: Path | None = None  # What a relative path in `place` starts from.
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, Any] | str | None = None
    ignore: tuple[str, ...] = ()
    query: str | None = None
    negative: bool = False  # A sale is below 0.
    settled: tuple[str, ...] = ()  # Headers that a person has dealt with in the query, or at an earlier reading.
    is_applied: bool = False  # The rows are those that `where` has picked already.


def section_of(name: str, settings: Any, folder: Path | None = None) -> Section:
    """Return a table's section from its settings as a user wrote them, or raise `InputError`."""
    if not isinstance(settings, Mapping):
        raise InputError(f"[{name}] must be a table of settings, not {settings!r}.")
    known = _SETTINGS | (_FOR_SALES if name == "sales" else {})
    for setting, value in settings.items():
        check_choice(f"setting in [{name}]", setting, known)
        kind, example = known[setting]
        if not isinstance(value, kind):
            raise InputError(f"[{name}] {setting} must be written like {example}, not {value!r}.")
    for column, header in settings.get("columns", {}).items():
        check_text(f"[{name}] columns {column}", header)
    where = settings.get("where")
    for header, wanted in where.items() if isinstance(where, Mapping) else ():
        if isinstance(wanted, Mapping):
            raise InputError(f"[{name}] where {header} must be a value or a list. For any other test, write SQL.")
    place = settings.get("from")
    if isinstance(place, bool | int | float | list):
        raise InputError(f'[{name}] from must be written like "file.csv" or {{ name = "file.csv" }}, not {place!r}.')
    if is_several(place) and not settings.get("query"):
        raise InputError(f"[{name}] from names several tables, so it needs a query that makes one of them.")
    given = {setting: value for setting, value in settings.items() if setting not in ("from", "ignore")}
    ignore = check_names(f"[{name}] ignore", settings.get("ignore", ()))
    return Section(name, place, folder, ignore=ignore, **given)


def is_several(place: Any) -> bool:
    """Say whether a `from` holds tables by name, and is not itself a table given as a dict of arrays."""
    return isinstance(place, Mapping) and bool(place) and all(map(_is_table, place.values()))


def _is_table(value: Any) -> bool:
    return isinstance(value, str | os.PathLike | Mapping) or hasattr(value, "columns") or hasattr(value, "schema")


def toml_of(value: Any) -> str:
    """Return text, a number, a truth value, or a list or table of those, as TOML."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{toml_key(name)} = {toml_of(entry)}" for name, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_of, value)) + "]"
    if not isinstance(value, str):
        return str(value).lower()
    if '"' in value and value.isprintable() and "'''" not in value:  # SQL is far easier to read without escapes.
        mark = "'''" if "'" in value else "'"
        return mark + value + mark
    return '"' + "".join(map(_escaped, value)) + '"'


def toml_key(name: str) -> str:
    """Return a name as a TOML key, in quotes unless it is a plain word."""
    return name if name.isascii() and name.isidentifier() else toml_of(name)


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    return character if character.isprintable() else f"\\U{ord(character):08X}"


def section_lines(name: str, settings: Mapping[str, Any]) -> Iterable[str]:
    """Give the lines of a job file that set these settings for a table."""
    yield f"[{name}]"
    yield from (f"{setting} = {toml_of(value)}" for setting, value in settings.items())
