"""An instant falls on one calendar day, however it is written."""

import datetime

import polars as pl
import pytest

import invbatch
from invbatch.tables import dates

INSTANT = datetime.datetime(2025, 2, 1, 4, 30, tzinfo=datetime.UTC)
DAYS = {
    None: datetime.date(2025, 2, 1),
    "America/New_York": datetime.date(2025, 1, 31),
    "Asia/Tokyo": datetime.date(2025, 2, 1),
}
TEXTS = [
    "2025-02-01T04:30:00Z",
    "2025-02-01 04:30:00.123456 UTC",
    "2025-01-31T23:30:00-05:00",
    "2025-01-31 23:30-0500",
    "2025-01-31 23:30:00-05",
    "2025-02-01T10:00+05:30[Asia/Kolkata]",
    "31/01/2025 23:30 -05:00",
    "1/31/2025 11:30:00 PM -05:00",
    "Fri, 31 Jan 2025 23:30:00 GMT-5",
    "Feb 1, 2025 12:30 AM -04:00",
]


@pytest.mark.parametrize("timezone", DAYS)
@pytest.mark.parametrize("text", TEXTS)
def test_text_with_a_zone(text, timezone):
    cells = pl.Series([text, None, "never"])
    assert dates.parse_dates(cells, None, "date", timezone).to_list() == [DAYS[timezone], None, None]
    assert dates.spellings_of(cells, "date", timezone).to_list() == [str(DAYS[timezone]), None, "never"]


@pytest.mark.parametrize("timezone", DAYS)
@pytest.mark.parametrize("own_zone", ["UTC", "America/Los_Angeles"])
def test_a_typed_column_with_a_zone(own_zone, timezone):
    cells = pl.Series([INSTANT]).dt.convert_time_zone(own_zone)
    assert dates.days_of(cells, timezone).to_list() == [DAYS[timezone]]
    assert dates.parse_dates(cells, None, "date", timezone).to_list() == [DAYS[timezone]]


@pytest.mark.parametrize("cell", ["2025-02-01 00:30", datetime.datetime(2025, 2, 1, 0, 30), datetime.date(2025, 2, 1)])
def test_a_time_without_a_zone_keeps_its_day(cell):
    assert dates.parse_dates(pl.Series([cell]), None, "date", "America/New_York")[0] == datetime.date(2025, 2, 1)


def test_the_order_of_a_date_is_settled_before_it_moves():
    cells = pl.Series(["01/02/2025 23:30 -05:00"])
    assert dates.parse_dates(cells, "mdy", "date")[0] == datetime.date(2025, 1, 3)
    assert dates.spellings_of(cells, "date", order="dmy")[0] == "2025-02-02"
    assert dates.parse_dates(cells.extend(pl.Series(["01/13/2025"])), None, "date")[0] == datetime.date(2025, 1, 3)
    with pytest.raises(invbatch.InputError, match="ambiguous"):
        dates.parse_dates(cells[:1], None, "date")


def test_an_unknown_zone_is_named():
    with pytest.raises(invbatch.InputError, match="Mars/Olympus"):
        dates.days_of(pl.Series([INSTANT]), "Mars/Olympus")


def test_sales_as_text_and_as_timestamps_give_one_estimate():
    days = pl.date_range(datetime.date(2025, 1, 1), datetime.date(2025, 3, 1), eager=True)
    text = pl.DataFrame({"sku": "A", "date": days.cast(pl.String) + "T23:30:00-05:00", "quantity": range(1, 61)})
    typed = text.with_columns(pl.col("date").str.to_datetime(time_zone="UTC"))
    estimates = [invbatch.estimate(sales, as_of="2025-02-20", bucket="day") for sales in (text, typed)]
    assert estimates[0].equals(estimates[1])
