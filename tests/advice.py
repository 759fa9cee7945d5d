"""Running a night from exports given as text, and doing what its messages say."""

import json
import re
import tomllib
from pathlib import Path

import polars as pl

import invbatch
from invbatch import InputError

MORNING = "2026-06-02"
# Unless a row differs, the lot is 100 and the reorder point 70.
STEADY = {"period": "day", "defaults": {"demand": 10, "order_cost": 50, "holding_cost": 0.1, "lead_time": 7}}
TWO_ITEMS = "sku,on_hand\nA,20\nB,20\n"
TABLES = ("items", "stock", "sales", "open_orders", "promotions", "forecast")


def night(folder, items=TWO_ITEMS, **job):
    """Any table that is given as text is written to a file first."""
    job = STEADY | {"as_of": MORNING, "items": items} | job
    for table in TABLES:
        if isinstance(job.get(table), str) and "\n" in job[table]:
            Path(folder, f"{table}.csv").write_text(job[table], encoding="utf-8")
            job[table] = Path(folder, f"{table}.csv")
    return invbatch.solve(**job)


def orders(folder, items=TWO_ITEMS, **job):
    return night(folder, items, **job).plan["order_now"].round(6).to_list()


def refusal(folder, items=TWO_ITEMS, **job):
    try:
        result = night(folder, items, **job)
    except InputError as error:
        assert "\0" not in str(error)
        return str(error)
    raise AssertionError(f"It was not refused, and gave {result.plan}")


def advised(message, **blanks):
    """The keywords for the first settings that a message offers: as lines of a job file, or within a sentence."""
    for blank, value in blanks.items():
        message = message.replace(blank, str(value))
    if block := re.search(r"^  \[\w+\]\n(  \w+ = .*\n?)+", message, re.MULTILINE):
        settings = tomllib.loads(block[0])
    else:
        settings = {}
        value = r"""'''.*?'''(?!')|'[^']*'|"[^"]*"|\{.*?\}|\[.*?\]"""
        for section, name, text in re.findall(rf"(?:\[(\w+)\] |set )(\w+) = ({value})", message):
            entry = tomllib.loads(f"{name} = {text}")
            settings |= {section: settings.get(section, {}) | entry} if section else entry
    assert settings, message
    return {f"{name}_format" if name in TABLES else name: value for name, value in settings.items()}


def daily_sales(more_header="", more_cells="", quantity=10, skus="AB"):
    """Twelve weeks up to the morning."""
    days = pl.date_range(pl.date(2026, 3, 10), pl.date(2026, 6, 1), eager=True)
    lines = (f"{sku},{day},{quantity}{more_cells}\n" for day in days for sku in skus)
    return f"sku,date,quantity{more_header}\n" + "".join(lines)


def stored(path):
    return json.loads(Path(path).read_text())
