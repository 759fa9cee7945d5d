"""How a sales file is laid out, and which of its columns hold what. It guesses only where there is one reading."""

import re
from typing import NamedTuple

from ...spec.columns import DATE_PARTS
from ...spec.errors import InputError
from ...spec.job import Job
from ...spec.wording import listed
from ...tables.dates import may_be_period
from ...tables.headers import CONTAINERS, parse_header, squashed, words_of
from ...tables.table import Source
from ..matching import Matcher, is_known
from ..reading import find_keys

_TOTAL = re.compile(r"(?i)total|sum|ytd|average|\bavg\b")
_COUNTING_WORDS = {"qty", "quantity", "quantities", "units", "pcs", "pieces", "volume", "count"}


class Layout(NamedTuple):
    """A row per sale has keys, dating and one amount. Without dating, the amounts are periods; without keys, items."""

    matcher: Matcher
    keys: dict[str, str]
    dating: dict[str, str]  # `date`, or its parts.
    amounts: list[str]
    in_stock: str | None = None

    def described(self) -> str:
        """Return a phrase that says which columns hold the items, dates and quantities."""

        def shown(columns: list[str]) -> str:
            headers = [repr(self.matcher.headers[column]) for column in columns]
            return (
                " and ".join(headers)
                if len(headers) < 4
                else f"the {len(headers)} columns {headers[0]} to {headers[-1]}"
            )

        parts = {"items": list(self.keys.values()), "dates": list(self.dating.values()), "quantities": self.amounts}
        parts["stock-outs"] = [self.in_stock] if self.in_stock else []
        return ", ".join(
            f"{name} from {shown(columns) if columns else 'the header'}"
            for name, columns in parts.items()
            if columns or name != "stock-outs"
        )


def find_layout(source: Source, job: Job, amount: str) -> Layout:
    """Return how a source of sales is laid out. `amount` names the column to read, with `quantity` to fall back on."""
    matcher = Matcher.of(source, job)
    periods = _period_columns(source)
    dating = _dating(matcher, has_periods=len(periods) > 1)
    has_only_dates = dating and not (matcher.find("sku") or matcher.find("quantity") or job.keys)
    if has_only_dates and (items := _item_columns(source, dating)):
        return Layout(matcher, {}, dating, items)
    keys = find_keys(matcher) or {"sku": matcher.require("sku", "sales need")}
    if not dating and len(periods) > 1:
        _refuse_stray_columns(source, periods)
        return Layout(matcher, keys, {}, periods)
    if not dating:
        raise matcher.missing("date", "sales need, unless they have a column per period")
    column = (matcher.find(amount) if amount != "quantity" else None) or quantity_column(matcher, "sales need")
    return Layout(matcher, keys, dating, [column], matcher.find("in_stock"))


def quantity_column(matcher: Matcher, purpose: str) -> str:
    """Return the column of units. One that may be money or cases is an error, unless it is mapped."""
    column = matcher.find("quantity")
    if "quantity" in matcher.job.columns:
        return str(column)
    if column and is_vague(matcher.headers[column]):
        counting = [
            other
            for other, header in matcher.headers.items()
            if _COUNTING_WORDS & set(words_of(header)) and not is_known(header)
        ]
        if counting:
            options = listed(repr(matcher.headers[other]) for other in (column, *counting))
            choice = matcher.mapping("quantity", matcher.headers[counting[0]])
            raise InputError(
                f"{matcher.source}: {options} could each be the quantity. Choose the units, as in {choice}."
            )
    if column is None:
        raise matcher.missing("quantity", purpose)
    header = parse_header(matcher.headers[column])
    if header.not_units or header.foreign_unit or CONTAINERS & set(words_of(matcher.headers[column])):
        raise not_units(matcher, column, "its header is not in units")
    return column


def is_vague(header: str) -> bool:
    """Say whether a header, such as `Sales`, is as often money as units."""
    return squashed(header) == "sales" or (
        parse_header(header).names[-1] == "sales" and not _COUNTING_WORDS & set(words_of(header))
    )


def not_units(matcher: Matcher, column: str, reason: str) -> InputError:
    """Return the error for a quantity that may be money or cases, for the given reason."""
    header = matcher.headers[column]
    return InputError(
        f"{matcher.source}: {header!r} may be money or cases, since {reason}. It must be in the unit in which the"
        f" items' stock is counted. Export that, or work it out with [{matcher.section.name}] query. Only if stock is"
        f" counted in this same unit, set {matcher.mapping('quantity', header)}."
    )


def _dating(matcher: Matcher, has_periods: bool) -> dict[str, str]:
    """One column of dates or periods, or a year and its parts."""
    date = matcher.find("date")
    parts = {
        part: found[0]
        for part in DATE_PARTS
        if (found := matcher.spelled([part, f"{part}_no", f"{part}_number", f"calendar_{part}", f"fiscal_{part}"]))
    }
    if "year" in parts and (date in parts.values() or date is None) and "date" not in matcher.job.columns:
        return {"year": parts["year"]} if has_periods else parts
    return {} if date is None else {"date": date}


def _period_columns(source: Source) -> list[str]:
    """A year or a quarter among shorter periods is their total."""
    periods = [column for column, header in source.headers.items() if may_be_period(header)]
    for longer in (r"(?i)(fy\W*)?\d{4}", r"(?i).*\bq[1-4]\b.*|\d{4}q[1-4]"):
        shorter = [column for column in periods if not re.fullmatch(longer, source.headers[column])]
        periods = shorter if len(shorter) > 1 else periods
    return periods


def _item_columns(source: Source, dating: dict[str, str]) -> list[str]:
    others = [column for column, header in source.headers.items() if header and column not in dating.values()]
    return [
        column
        for column in others
        if not is_known(source.headers[column]) and not _TOTAL.fullmatch(source.headers[column].removeprefix("Grand "))
    ]


def _refuse_stray_columns(source: Source, periods: list[str]) -> None:
    """A period whose header is not understood would count as one without sales."""
    columns = list(source.headers)
    for place, column in enumerate(columns[columns.index(periods[0]) :], columns.index(periods[0])):
        header = source.headers[column]
        is_inside = place < columns.index(periods[-1])
        is_passed_over = not header or _TOTAL.search(header) or may_be_period(header) or re.search(r"(?i)\bfy", header)
        if not is_passed_over and (is_inside or re.search(r"\d\d$", header)):
            raise InputError(
                f"{source.name}: the header {header!r} is not a period that invbatch reads. Write it like 2025-03."
            )
