"""What a guard finds, and the lines of the job file that settle it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from ...spec.errors import InputError
from ...spec.sections import Section, section_lines, toml_of
from ...tables.databases.connection import literal
from ...tables.table import quoted


class Doubt(NamedTuple):
    """An unused column that could change an order."""

    header: str
    text: str  # Whole sentences, which name the column and its values.
    stops: bool = False
    remedy: Mapping[str, Any] = {}  # Settings for the table's section.
    is_remedy_sure: bool = False  # Whether it is right as it stands, with nothing for a person to fill in.
    rows: pl.Expr | None = None  # Picks the rows that should not count.


class Unsettled(InputError):
    """Unused columns that do matter. It carries them, so that `init` can write their remedies."""

    def __init__(self, message: str, doubts: Sequence[Doubt] = ()) -> None:
        super().__init__(message)
        self.doubts = [doubt._replace(rows=None) for doubt in doubts]


def notices_or_stop(name: str, section: Section, doubts: Sequence[Doubt]) -> list[str]:
    """Raise `Unsettled` if any doubt stops a run, and otherwise return a notice for each."""
    if stopping := [doubt for doubt in doubts if doubt.stops]:
        raise refusal(name, section, stopping)
    return [notice(name, section, doubt) for doubt in doubts]


def notice(name: str, section: Section, doubt: Doubt) -> str:
    """Return the notice for a doubt that does not stop a run."""
    settings = with_remedies(section, [doubt])
    remedy = "; ".join(f"{setting} = {toml_of(value)}" for setting, value in settings.items())
    ignore = toml_of([*section.ignore, doubt.header])
    fix = f"If it matters, set [{section.name}] {remedy}. If not" if remedy else "If it does not matter"
    return f"{name}: {doubt.text} {fix}, set [{section.name}] ignore = {ignore}."


def refusal(name: str, section: Section, doubts: Sequence[Doubt]) -> Unsettled:
    """Return the error that names some doubts, with the lines that settle them either way."""
    lines = [f"{name}: {doubt.text}" for doubt in doubts]
    ignored = {"ignore": list(dict.fromkeys([*section.ignore, *(doubt.header for doubt in doubts)]))}
    if settings := with_remedies(section, doubts):
        check = "" if all(doubt.is_remedy_sure for doubt in doubts) else ", with the values that are right for you"
        lines += [f"To settle that, put this in the job file{check}:", *_indented(section, settings)]
    lines += ["Only if it makes no difference to the orders, put this there:", *_indented(section, ignored)]
    return Unsettled("\n".join(lines), doubts)


def _indented(section: Section, settings: Mapping[str, Any]) -> list[str]:
    return [f"  {line}" for line in section_lines(section.name, settings)]


def with_remedies(section: Section, doubts: Sequence[Doubt]) -> dict[str, Any]:
    """Return the settings that some doubts' remedies change, each joined with what the section has already."""
    settings: dict[str, Any] = {}
    for doubt in doubts:
        for name, value in doubt.remedy.items():
            earlier = settings.get(name, getattr(section, name))
            if name == "where":
                settings[name] = _both(earlier, value) if earlier else value
            elif name == "columns":
                settings[name] = {**earlier, **value}
            elif name == "ignore":
                settings[name] = list(dict.fromkeys([*earlier, *value]))
            else:
                settings[name] = value
    return settings


def _both(one: Mapping[str, Any] | str, other: Mapping[str, Any] | str) -> Mapping[str, Any] | str:
    if isinstance(one, str) or isinstance(other, str):
        return f"({_as_sql(one)}) AND ({_as_sql(other)})"
    return {**one, **other}


def _as_sql(where: Mapping[str, Any] | str) -> str:
    if isinstance(where, str):
        return where
    lists = {header: wanted if isinstance(wanted, list | tuple) else [wanted] for header, wanted in where.items()}
    return " AND ".join(among(header, values) for header, values in lists.items())


def among(header: str, values: Sequence[Any], negated: bool = False) -> str:
    """Return SQL that tests a column's text against some values, with an empty cell as ''."""
    listing = ", ".join(literal(str(value).lower()) for value in values)
    return f"lower(coalesce(CAST({quoted(header)} AS TEXT), '')) {'NOT IN' if negated else 'IN'} ({listing})"
