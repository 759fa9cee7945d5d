"""Stock as ERPs export it."""

import pytest

import invbatch
from invbatch import InputError

ITEM = {"sku": ["A"], "demand": [100], "order_cost": [50], "holding_cost": [1], "lead_time": [0.5]}


def solved(job=None, **columns):
    rows = max(map(len, columns.values()))
    result = invbatch.solve({name: values * rows for name, values in ITEM.items()} | columns, **(job or {}))
    return result.plan, " ".join(result.summary.notices)


@pytest.mark.parametrize(("header", "order"), [("Incoming", 0), ("Committed", 200), ("Reserved", 200)])
def test_erp_names_count(header, order):
    plan, notices = solved(on_hand=[40], **{header: [120]})
    assert plan["order_now"][0] == order
    assert f"Read {header!r} as" in notices


def test_a_known_name_wins_and_the_other_is_named():
    plan, notices = solved(on_hand=[40], on_order=[0], Incoming=[120], **{"Blocked Stock": [3]})
    assert plan["order_now"][0] == 100
    assert "does not count 'Incoming'" in notices
    assert "'Blocked Stock'" in notices


def test_a_flag_under_an_erp_name_is_not_stock():
    assert solved(on_hand=[40], Reserved=["yes"])[0]["order_now"][0] == 100


def test_batches_add_up_only_when_asked():
    batches = {"on_hand": [30, 30], "batch": ["x", "y"]}
    with pytest.raises(InputError, match="repeated_keys"):
        solved(**batches)
    assert solved({"repeated_keys": "sum"}, **batches)[0]["order_now"].to_list() == [0]
    with pytest.raises(InputError, match="repeat"):
        solved({"repeated_keys": "sum"}, **batches, pack_size=[1, 2])


@pytest.mark.parametrize("column", ["pack_size", "max_quantity"])
def test_a_zero_means_none(column):
    plan, notices = solved(**{column: [0]})
    assert plan["order_quantity"][0] == pytest.approx(100)
    assert column in notices


def test_a_model_in_capitals():
    assert solved({"model": "EOQ"}, on_hand=[0])[0]["order_quantity"][0] == pytest.approx(100)


def test_a_hint_offers_no_column_that_is_in_use():
    with pytest.raises(InputError, match="no column order_cost") as raised:
        invbatch.solve({"sku": ["A"], "demand": [1], "holding_cost": [1], "on_order": [1], "unit_cost": [1]})
    assert "likely match" not in str(raised.value)
