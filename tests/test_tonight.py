"""Tonight's order and the alerts. Unless a row says otherwise, Q is 100 and the reorder point 120."""

import pytest

import invbatch

ROW = {"demand": 1000, "order_cost": 5, "holding_cost": 1, "lead_time": 0.12, "unit_cost": 2}


def solve(model="eoq", **row):
    return invbatch.solve({name: [value] for name, value in (ROW | row).items()}, model=model)


@pytest.mark.parametrize(
    ("row", "order", "alert"),
    [
        ({"on_hand": 121}, 0, None),
        ({"on_hand": 120}, 100, None),
        ({"on_hand": 119}, 100, "running_out"),
        ({"on_hand": 20}, 200, "running_out"),
        ({"on_hand": 0, "on_order": 200}, 0, "out_of_stock"),
        ({"on_hand": 100, "on_order": 50, "backlog": 40}, 100, "running_out"),
        ({"on_hand": -30}, 200, "out_of_stock"),
        ({"on_hand": 130, "on_order": -20}, 0, None),
        ({"on_hand": 201}, 0, "overstock"),
        ({"on_hand": 0, "lead_time": 0}, 100, "out_of_stock"),
        ({"on_hand": 0, "max_quantity": 50}, 150, "out_of_stock"),
        ({"on_hand": 0.1, "on_order": 0.2, "lead_time": 0.0003}, 100, None),
        ({"on_hand": -0.5, "demand": 0, "pack_size": 6, "min_quantity": 8}, 12, "out_of_stock"),
        ({"on_hand": -1, "demand": 0, "pack_size": 1 / 3}, 1, "out_of_stock"),
        ({"on_hand": -0.3, "demand": 0, "pack_size": 0.1}, 0.3, "out_of_stock"),
        ({"on_hand": 0.3, "on_order": 0.6, "backlog": 0.9, "demand": 0, "pack_size": 1}, 0, "out_of_stock"),
        ({"on_hand": 4, "demand": 0}, 0, "overstock"),
        ({"on_hand": 0, "backlog": 7, "model": "backorder", "shortage_cost": 0.01}, 7, "out_of_stock"),
        ({"on_hand": 150, "model": "periodic"}, 70, None),
        ({"on_hand": 150, "model": "periodic", "since_review": 0.1}, 70, None),
        ({"on_hand": 150, "model": "periodic", "since_review": 0.09}, 0, None),
        ({"on_hand": 150, "model": "periodic", "pack_size": 25}, 75, None),
    ],
)
def test_order_and_alert(row, order, alert):
    result = solve(**row)
    assert result.plan["order_now"][0] == (pytest.approx(order) if "pack_size" not in row else order)
    assert result.plan["alert"][0] == alert
    assert (result.summary.order_lines, result.summary.order_value) == (order > 0, pytest.approx(2 * order))
    assert solve(**row | {"on_order": max(row.get("on_order", 0), 0) + order}).plan["order_now"][0] == 0


def test_a_need_below_one_pack_is_one_pack():
    assert solve(demand=36, order_cost=1, holding_cost=8, pack_size=10).plan["order_quantity"][0] == 10


def test_unknown_stock_is_not_taken_for_none():
    with pytest.raises(invbatch.InputError, match="on_hand is empty"):
        solve(on_hand=None)
