"""A source, a shelf life or a way of picking under another name, and a unit or a shipment that a column states."""

import tomllib
from pathlib import Path

import pytest

from .advice import MORNING, advised, night, refusal

CHAIN = "sku,site,{},demand,lead_time,on_hand\nA,DC,,0,5,300\nA,east,DC,10,2,5\n"
MISNAMED = [
    *(("supplied_by", header, CHAIN) for header in ("Supplying Plant", "Source Warehouse", "Replenish From")),
    *(
        ("shelf_life", header, "sku,{},demand,on_hand\nA,5,10,0\n")
        for header in ("Total Shelf Life", "Life (days)", "Best Before Days", "Expiration Days")
    ),
    ("picking", "Issue Method", "sku,shelf_life,{},demand,on_hand\nA,5,LIFO,10,0\n"),
]


@pytest.mark.parametrize(("name", "header", "items"), MISNAMED)
def test_its_notice_leads_to_the_right_plan_and_init_maps_it(name, header, items, tmp_path, cli):
    right = night(tmp_path, items.format(name)).plan
    notices = [text for text in night(tmp_path, items.format(header)).summary.notices if repr(header) in text]
    assert len(notices) == 1
    assert night(tmp_path, items.format(header), **advised(notices[0].partition("If not")[0])).plan.equals(right)
    cli("init", tmp_path / "items.csv", "--as-of", MORNING)
    assert tomllib.loads(Path("job.toml").read_text())["items"]["columns"][name] == header


@pytest.mark.parametrize(
    "items",
    [
        "sku,site,Source,on_hand\nA,DC,import,0\nA,east,local,0\n",
        "sku,site,Warehouse Code,on_hand\nA,DC,DC,0\nA,east,east,0\n",
        "sku,shelf_life,Costing Method,on_hand\nA,50,LIFO,0\n",
        "sku,Life Cycle,on_hand\nA,mature,0\n",
    ],
)
def test_a_column_about_something_else_gets_no_such_notice(items, tmp_path):
    assert not any("is not used, so" in notice for notice in night(tmp_path, items).summary.notices)


@pytest.mark.parametrize(("name", "header"), [("shelf_life", "Shelf Life"), ("lead_time", "Lead Time")])
def test_a_unit_in_its_own_column_must_be_stated(name, header, tmp_path):
    items = f"sku,{header},{header} Unit,on_hand\nA,1,WK,0\n"
    assert f"'{header} Unit' gives the unit" in refusal(tmp_path, items)
    assert "gives the unit" in refusal(tmp_path, items, columns={name: header})
    by_days = night(tmp_path, f"sku,{name},on_hand\nA,7,0\n").plan
    assert night(tmp_path, items, units={name: "week"}).plan.equals(by_days)


@pytest.mark.parametrize(
    ("header", "cell", "to_ship"),
    [("shipped", "2026-06-01", 0), ("shipped", "2026-06-03", 300), ("Shipped On", "", 300), ("shipped", "", 0)],
)
def test_a_transfer_has_left_only_if_its_day_has_come(header, cell, to_ship, tmp_path):
    lines = f"sku,site,quantity,due_date,{header}\nA,east,300,2026-06-04,{cell}\n"
    result = night(tmp_path, CHAIN.format("supplied_by"), open_orders=lines)
    assert result.plan["ship_now"][1] == to_ship
    assert any("taken to have left" in notice for notice in result.summary.notices) == (not cell and not to_ship)
