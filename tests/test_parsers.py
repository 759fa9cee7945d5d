"""Numbers, headers and dates, written every way and read back."""

import datetime

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from invbatch.inputs.matching import Matcher
from invbatch.spec.columns import NUMBERS
from invbatch.spec.errors import InputError
from invbatch.spec.job import Job
from invbatch.tables.dates import parse_dates
from invbatch.tables.numbers import parse

STYLES = [(".", ","), (".", ""), (".", "'"), (",", "."), (",", " "), (",", "\u202f"), (",", "")]
DRESSES = ["{}", " {} ", "${}", "{} €", "EUR {}", "£ {}", "{}\xa0kr"]


@given(
    st.integers(-(10**13), 10**13),
    st.integers(0, 5),
    st.sampled_from(STYLES),
    st.sampled_from(DRESSES),
    st.sampled_from(["-{}", "({})", "\u2212{}", "{}-"]),
)
def test_a_number_reads_back(digits, places, style, dress, minus):
    value = digits / 10**places
    decimal, thousands = style
    text = f"{abs(value):,.{places}f}".translate({ord("."): decimal, ord(","): thousands})
    text = minus.format(dress.format(text).strip()) if value < 0 else dress.format(text)
    assert parse(pl.Series([text]), decimal).values[0] == value


@given(st.floats(1e-30, 1e30), st.sampled_from(".,"))
def test_exponents_read_back(value, decimal):
    assert parse(pl.Series([f"{value:.17E}".replace(".", decimal)]), decimal).values[0] == value


@given(st.text("0123456789.,-e% $", max_size=9), st.sampled_from(".,"))
def test_no_digit_is_lost_or_invented(text, decimal):
    value = parse(pl.Series([text]), decimal).values[0]
    if value is not None and "e" not in text:
        assert abs(value) == float(
            "".join(mark for mark in text if mark.isdigit() or mark == decimal).replace(",", ".")
        )


@pytest.mark.parametrize("text", ["1,50", "1.2.3", "12 kg", "#N/A", "1-2", "--1", "1,5000", "5k", "0,500", "-"])
def test_what_is_not_a_number_is_not_guessed_at(text):
    assert parse(pl.Series([text]), ".").unreadable.to_list() == [True]


@given(
    st.sampled_from([(name, word) for name, spec in NUMBERS.items() for word in (name, *spec.synonyms)]),
    st.sampled_from([str.lower, str.upper, str.title]),
    st.sampled_from(["_", " ", "-", "", "  "]),
    st.sampled_from(["", " ($)", " [EUR]", " (units)", "*"]),
)
def test_a_header_matches_its_own_column_and_no_other(pair, case, gap, suffix):
    name, word = pair
    header = case(word).replace("_", gap) + suffix
    matcher = Matcher("file", {header: header}, Job())
    assert [own for own in NUMBERS if matcher.find(own)] == [name]


@pytest.mark.parametrize(
    ("header", "name", "unit"),
    [
        ("Lead Time (days)", "lead_time", "day"),
        ("LeadTimeWeeks", "lead_time", "week"),
        ("lead_time_in_months", "lead_time", "month"),
        ("Annual Demand", "demand", "year"),
        ("Demand / wk", "demand", "week"),
        ("Demand (units per month)", "demand", "month"),
        ("Holding Cost ($/unit/yr)", "holding_cost", "year"),
        ("Holding rate (% p.a.)", "holding_rate", "year"),
        ("Cost per unit", "unit_cost", None),
    ],
)
def test_units_in_headers(header, name, unit):
    matcher = Matcher("file", {header: header}, Job())
    assert matcher.unit(name, matcher.find(name)) == unit


@pytest.mark.parametrize(
    "header",
    [
        *(f"Lead time ({unit})" for unit in ("hours", "dni")),
        *(f"Demand ({unit})" for unit in ("000s", "12 weeks", "13 wk", "bi-weekly", "semi-annual", "$", "cases")),
        *("Quarterly demand", "Holding Cost (%)", "On Hand (days)", "Unit Cost (per 100)"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(header):
    matcher = Matcher("file", {header: header}, Job())
    (name,) = filter(matcher.find, NUMBERS)
    with pytest.raises(InputError, match="does not convert"):
        matcher.unit(name, header)


FORMATS = [
    "%Y-%m-%d",
    "%Y/%m/%d %H:%M",
    "%Y%m%d",
    "%d.%m.%Y",
    "%m/%d/%y",
    "%d-%b-%y",
    "%B %d, %Y",
    "%a %d %b %Y",
    "%Y-%m-%dT%H:%M:%SZ",
]


@given(st.dates(datetime.date(1990, 1, 1), datetime.date(2060, 1, 1)), st.sampled_from(FORMATS))
def test_a_date_reads_back(date, form):
    dates = [date, datetime.date(2024, 3, 25)]
    assert parse_dates(pl.Series([own.strftime(form) for own in dates]), None, "date").to_list() == dates


def test_ambiguous_dates_need_a_setting():
    cells = pl.Series(["01/02/2024", "03/04/2024"])
    with pytest.raises(InputError, match=r"01/02/2024 is ambiguous.*date_order"):
        parse_dates(cells, None, "date")
    assert parse_dates(cells, "mdy", "date")[0] == datetime.date(2024, 1, 2)
