"""The dates that a sheet's headers or a column's values stand for, judged all together.

`202601`, `05-Jan` and `W3` each mean several things alone, and usually one among their neighbours.
"""

import datetime
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from ...tables.dates import MONTHS, WEEK_NAME, order_shown, parse_date

Dates = list[datetime.date | None]

_YEAR = re.compile(r"(?:fy\W*)?((?:19|20)\d\d)")
_YEAR_AND_NUMBER = re.compile(
    r"(?P<year>(?:19|20)\d\d)\W?(?P<number>\d\d?)|(?P<number2>\d\d?)\W(?P<year2>(?:19|20)\d\d)"
)
_NUMBER_AND_MONTH = re.compile(
    r"(?P<number>\d\d?)\W*(?P<month>[a-z]{3,9})\.?|(?P<month2>[a-z]{3,9})\W*(?P<number2>\d\d?)"
)
_LEAST_DENSITY = 0.5  # Share of the months in their span that labels such as Jan-25 must name, to be months.


class PeriodHints(NamedTuple):
    where: str  # For messages.
    unit: str | None  # week, month or quarter, if the column's header says so.
    order: str | None
    today: datetime.date  # Periods with no year end before it.


def read_periods(labels: Sequence[str], hints: PeriodHints) -> tuple[Dates, list[str]]:
    """Return each label's first day, or None if it is no period, and what to tell the user.

    `labels` are distinct, and in order of appearance.
    """
    texts = [label.strip().lower() for label in labels]
    readers: tuple[Callable[[list[str], PeriodHints], tuple[Dates, str] | None], ...] = (
        _years,
        _year_weeks,
        _without_years,
        _days_of_months,
    )
    for reader in readers:
        if texts and (found := reader(texts, hints)):
            return found[0], [f"{hints.where}: {found[1]}"] if found[1] else []
    order = hints.order or order_shown(sorted(texts), hints.where)
    return [parse_date(text, order) for text in texts], []


def _years(texts: list[str], hints: PeriodHints) -> tuple[Dates, str] | None:
    matches = [match for text in texts if (match := _YEAR.fullmatch(text))]
    return ([datetime.date(int(match[1]), 1, 1) for match in matches], "") if len(matches) == len(texts) else None


def _year_weeks(texts: list[str], hints: PeriodHints) -> tuple[Dates, str] | None:
    """`202601` is a month, unless the header says week or quarter, or some number passes 13."""
    matches = [match for text in texts if (match := _YEAR_AND_NUMBER.fullmatch(text))]
    pairs = [(match["year"] or match["year2"], int(match["number"] or match["number2"])) for match in matches]
    unit = hints.unit or ("week" if any(number > 13 for _, number in pairs) else "month")
    if len(matches) < len(texts) or unit == "month":
        return None
    return [parse_date(f"{year}-{unit[0]}{number}") for year, number in pairs], ""


def _without_years(texts: list[str], hints: PeriodHints) -> tuple[Dates, str] | None:
    """Month names, week numbers or quarters, as consecutive periods that have just ended."""
    if all(text.rstrip(".") in MONTHS for text in texts):
        unit = "month"
        numbers = [MONTHS[text.rstrip(".")] for text in texts]
    elif all(re.fullmatch("q[1-4]", text) for text in texts):
        unit = "quarter"
        numbers = [int(text[1]) for text in texts]
    elif all(WEEK_NAME.fullmatch(text) for text in texts):
        unit = "week"
        numbers = [int(re.sub(r"\D", "", text)) for text in texts]
    elif hints.unit and all(re.fullmatch(r"\d{1,3}", text) for text in texts):
        unit = hints.unit
        numbers = list(map(int, texts))
    else:
        return None
    per_year = {"month": 12, "quarter": 4, "week": 53 if 53 in numbers else 52}[unit]
    steps = [(later - earlier) % per_year for earlier, later in pairwise(numbers)]
    is_in_order = max(numbers) <= per_year and all(0 < step <= 2 for step in steps)
    # Read in order they may run over the new year. Otherwise their numbers give the order.
    back = (
        [sum(steps[place:]) for place in range(len(numbers))]
        if is_in_order
        else [max(numbers) - number for number in numbers]
    )
    if unit == "week":
        monday = hints.today - datetime.timedelta(hints.today.weekday() + 7)
        dates: Dates = [monday - datetime.timedelta(7 * weeks) for weeks in back]
    else:
        months = 12 // per_year
        this_month = hints.today.year * 12 + hints.today.month - 1
        last = this_month - months - (this_month - months - (numbers[back.index(0)] - 1) * months) % 12
        dates = [datetime.date((last - months * count) // 12, (last - months * count) % 12 + 1, 1) for count in back]
    return dates, f"the {unit}s have no year, and were taken as consecutive, with the last from {dates[back.index(0)]}."


def _days_of_months(texts: list[str], hints: PeriodHints) -> tuple[Dates, str] | None:
    """`05-Jan` is a day with no year, unless the labels make a run of months, as `Jan-25` and `Feb-25` do."""
    matches = [match for text in texts if (match := _NUMBER_AND_MONTH.fullmatch(text))]
    names = [match["month"] or match["month2"] for match in matches]
    if len(matches) < len(texts) or not all(name in MONTHS for name in names):
        return None
    days = [
        (MONTHS[name], int(match["number"] or match["number2"])) for name, match in zip(names, matches, strict=True)
    ]
    months = [12 * number + month for month, number in days]
    is_run = len(months) >= _LEAST_DENSITY * (max(months) - min(months) + 1) or _is_regular(sorted(months))
    is_recent = hints.today.year % 100 - 10 <= max(months) // 12 <= hints.today.year % 100 + 1
    if max(number for _, number in days) > 31 or (is_run and (is_recent or matches[0]["month2"])):
        return None
    forward = sum(later > earlier for earlier, later in pairwise(days))
    is_in_order = forward >= 0.8 * (len(days) - 1)
    dates = list[datetime.date | None]()
    latest = hints.today
    for month, day in reversed(days):
        candidates = (parse_date(f"{year}-{month}-{day}") for year in (latest.year, latest.year - 1))
        dates.insert(0, next((date for date in candidates if date and date < latest), None))
        latest = dates[0] if is_in_order and dates[0] else latest
    return dates, f"dates such as {texts[0]!r} have no year, and were taken as the latest such days, up to {dates[-1]}."


def _is_regular(months: list[int]) -> bool:
    """As quarters and half-years are."""
    steps = {later - earlier for earlier, later in pairwise(months)}
    return len(steps) == 1 and max(steps) <= 6
