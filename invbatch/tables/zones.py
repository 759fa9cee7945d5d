"""The calendar day on which an instant falls, whether it is typed or written as text with an offset."""

import polars as pl

from ..spec.errors import InputError

# A typed column seldom keeps the offsets that its text had, so UTC is the one zone in which the two always agree.
_DEFAULT_ZONE = "UTC"
_TIME_WITH_ZONE = (
    r"(?i)[T\s,](?<hour>\d{1,2}):(?<minute>\d{2})(?::\d{2}(?:[.,]\d+)?)?\s*(?<half>[AP]M)?\s*"
    r"(?:(?:UTC|GMT)?\s*(?<sign>[+-])(?<hours>\d{1,2}):?(?<minutes>\d{2})?|Z|UTC|GMT)(?:\s+\w+|\s*[\[(].*[\])])?\s*$"
)


def days_of_instants(instants: pl.Series, timezone: str | None) -> pl.Series:
    """Return the day of each timestamp of a column that has a zone: in `timezone`, or without one in UTC."""
    try:
        return instants.dt.convert_time_zone(timezone or _DEFAULT_ZONE).dt.date()
    except pl.exceptions.ComputeError:
        raise InputError(f'Unknown timezone {timezone!r}. Use a name such as "Europe/Paris" or "UTC".') from None


def has_zone(texts: pl.Series) -> pl.Series:
    """Return whether each text ends in a time of day with `Z`, `UTC`, `GMT` or an offset."""
    return texts.str.contains(_TIME_WITH_ZONE).fill_null(False)


def instants_of(texts: pl.Series, written_days: pl.Series) -> pl.Series:
    """Return, to the minute, the instant that each text with a zone names, given the date that is written in it."""

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)

    half = pl.col("half").str.to_uppercase()
    hour = pl.when(half.is_null()).then(number("hour")).otherwise(number("hour") % 12 + 12 * (half == "PM"))
    offset = (60 * number("hours") + number("minutes")) * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    instant = pl.col("day").cast(pl.Datetime) + pl.duration(hours=hour, minutes=number("minute") - offset)
    parts = texts.str.extract_groups(_TIME_WITH_ZONE).struct.unnest().with_columns(day=written_days)
    return parts.select(instant.dt.replace_time_zone("UTC")).to_series()
