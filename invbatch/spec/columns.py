"""Every numeric item column: its range, how it depends on the unit of time, and its other names."""

import math
from typing import NamedTuple

# Within these, no product of a few values overflows.
LARGEST = 1e18
SMALLEST = 1e-18

TOLERANCE = 1e-9  # In comparing quantities, so that three thirds are one.
LONGEST_LIKELY_YEARS = 2.0  # A longer time is probably in the wrong unit.


class Spec(NamedTuple):
    low: float = 0.0
    high: float = LARGEST
    time_power: float = 0.0
    is_share: bool = False  # May be written with a percent sign.
    unit_of: str | None = None  # The column whose unit this one takes, unless it is given its own.
    synonyms: tuple[str, ...] = ()
    is_count: bool = False  # It counts units of the item, so a header in money or in cases would be misread.
    zero_is_none: bool = False  # ERPs write 0 where it is not set.

    @property
    def rule(self) -> str:
        if self.high < LARGEST:
            below = f"below {round(self.high):g}" if self.high != round(self.high) else f"at most {self.high:g}"
            return f"must be at least {self.low:g} and {below}"
        return {0.0: "must not be negative", SMALLEST: "must be above 0"}.get(self.low, "is too far below 0")


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_BELOW_ONE = math.nextafter(1.0, 0.0)

NUMBERS = {
    "demand": Spec(
        time_power=-1, synonyms=_names("demand_rate usage mean_demand average_demand avg_demand"), is_count=True
    ),
    "order_cost": Spec(synonyms=_names("ordering_cost setup_cost set_up_cost cost_per_order fixed_order_cost")),
    "holding_cost": Spec(time_power=-1, synonyms=_names("carrying_cost holding_cost_per_unit unit_holding_cost")),
    "holding_rate": Spec(
        time_power=-1, is_share=True, synonyms=_names("carrying_rate holding_cost_rate carrying_charge")
    ),
    "unit_cost": Spec(synonyms=_names("cost_per_unit purchase_price purchase_cost cost_price standard_cost item_cost")),
    "space": Spec(synonyms=_names("space_per_unit unit_space unit_volume")),
    "lead_time": Spec(time_power=1, synonyms=_names("supplier_lead_time lt")),
    "min_quantity": Spec(
        synonyms=_names("moq min_qty min_order_qty min_order_quantity minimum_order_quantity minimum_quantity"),
        is_count=True,
    ),
    "max_quantity": Spec(
        SMALLEST,
        math.inf,
        synonyms=_names("max_qty max_order_qty max_order_quantity maximum_order_quantity maximum_quantity"),
        is_count=True,
        zero_is_none=True,
    ),
    "pack_size": Spec(SMALLEST, synonyms=_names("pack pack_qty case_pack case_size order_multiple"), zero_is_none=True),
    "on_hand": Spec(
        -LARGEST,
        synonyms=_names("stock_on_hand qty_on_hand quantity_on_hand on_hand_qty current_stock soh qoh"),
        is_count=True,
    ),
    "on_order": Spec(
        -LARGEST,
        synonyms=_names("qty_on_order quantity_on_order on_order_qty open_orders open_po open_po_qty"),
        is_count=True,
    ),
    "backlog": Spec(synonyms=_names("backorders backordered"), is_count=True),
    "shelf_life": Spec(SMALLEST, math.inf, time_power=1, zero_is_none=True),
    "waste_cost": Spec(),
    "production_rate": Spec(SMALLEST, math.inf, time_power=-1, is_count=True),
    "fixed_cycle": Spec(SMALLEST, time_power=1),
    "backorder_cost": Spec(time_power=-1, synonyms=_names("backlog_cost")),
    "shortage_cost": Spec(synonyms=_names("stockout_cost")),
    "demand_sd": Spec(
        time_power=-0.5,
        unit_of="demand",
        synonyms=_names("demand_std demand_std_dev demand_stdev demand_standard_deviation"),
        is_count=True,
    ),
    "lead_time_sd": Spec(
        time_power=1,
        unit_of="lead_time",
        synonyms=_names("lead_time_std lead_time_std_dev lead_time_stdev lead_time_standard_deviation"),
    ),
    "lead_demand_mean": Spec(),
    "lead_demand_sd": Spec(),
    "lost_sale_cost": Spec(synonyms=_names("lost_sales_cost")),
    "impatience": Spec(high=math.inf),
    "backorder_fraction": Spec(high=1.0, is_share=True),
    "min_safety_factor": Spec(-30.0, 30.0),
    "min_service_level": Spec(
        high=_BELOW_ONE, is_share=True, synonyms=_names("service_level target_service_level cycle_service_level")
    ),
    "min_fill_rate": Spec(high=_BELOW_ONE, is_share=True, synonyms=_names("target_fill_rate fill_rate_target")),
    "review_period": Spec(time_power=1, synonyms=_names("review_interval")),
    "demand_correlation": Spec(high=1.0, is_share=True),
    "order_cost_exponent": Spec(high=2.0),
    "safety_time": Spec(time_power=1),
    "min_cycle": Spec(time_power=1),
    "max_cycle": Spec(SMALLEST, math.inf, time_power=1),
    "since_review": Spec(time_power=1),
    "min_reorder_point": Spec(-LARGEST, is_count=True),
    "max_reorder_point": Spec(-LARGEST, math.inf, is_count=True),
    "current_reorder_point": Spec(-LARGEST, synonyms=_names("current_min")),
    "current_order_up_to": Spec(synonyms=_names("current_max")),
}

# A cell of these holds a list: of weekdays, or of pairs of numbers.
TABLES = {
    "order_days": Spec(),
    "price_breaks": Spec(synonyms=_names("quantity_breaks price_tiers")),
    "demand_shape": Spec(),
    "error_shape": Spec(),
    "demand_table": Spec(time_power=-1, unit_of="demand"),
    "lead_time_table": Spec(time_power=1, unit_of="lead_time"),
}

SPECS = NUMBERS | TABLES

QUANTITY = Spec(-LARGEST, is_count=True)  # Of one sale, or one open order.

# What ERPs call the stock columns. These names are looser, so they give way to any above, and must hold numbers.
ERP_STOCK_NAMES = {
    "on_hand": _names(
        "stock inventory unrestricted unrestricted_stock unrestricted_use physical_stock physical_inventory stock_qty"
        " stock_quantity on_hand_quantity units_in_stock quantity_in_stock qty_in_stock inventory_quantity"
    ),
    "on_order": _names(
        "incoming incoming_quantity incoming_stock inbound in_transit units_on_order on_order_quantity on_order_stock"
        " qty_on_po on_po on_purchase_order qty_on_purch_order qty_on_purchase_order quantity_on_purchase_order"
        " open_order_quantity open_purchase_orders open_po_quantity"
    ),
    "backlog": _names(
        "committed committed_quantity quantity_committed reserved reserved_quantity reserved_stock allocated"
        " allocated_quantity outgoing qty_on_sales_order on_sales_order back_order backorder_quantity"
    ),
}

# People type these as 97.5 for 97.5%.
PERCENT_PRONE = ("min_service_level", "min_fill_rate")

CURRENT_RULE = ("current_reorder_point", "current_order_up_to")  # Only a backtest reads them.
PLACE_KEYS = ("site", "location", "warehouse", "store")
# Of the tables beside the items.
LINE_COLUMNS = _names(
    "date quantity forecast in_stock due_date order_date open_quantity received cancelled expiry_date"
    " shipped start end kind price_cut uplift"
)
PICKINGS = ("fifo", "lifo")
LIFE_COLUMNS = ("discontinued", "stalled", "end_of_life", "replaces", "sells_like")
OTHER_COLUMNS = (
    "sku",
    *PLACE_KEYS,
    "model",
    "launch_date",
    "supplier",
    "supplied_by",
    "picking",
    *LIFE_COLUMNS,
    *LINE_COLUMNS,
)
DATE_PARTS = ("year", "quarter", "month", "week", "day")
STOCK_COLUMNS = tuple(ERP_STOCK_NAMES)
EXPIRY_SYNONYMS = _names(
    "expiry expires expires_on expiration expiration_date exp_date expire_date best_before best_before_date use_by"
    " lot_expiration_date lot_expiry_date batch_expiry batch_expiry_date use_by_date"
    " sell_by sell_by_date best_by best_before_end use_before bbd bbe mhd sled sled_bbd shelf_life_expiration_date"
)
SNAPSHOT_DATES = _names("date snapshot_date snapshot as_of as_of_date stock_date inventory_date report_date")
SKU_SYNONYMS = _names(
    "item item_id item_code item_no item_number product_id product_code sku_id sku_code part_number part_no"
    " article article_number stock_code lineitem_sku product material"
)
# Each of these is tried in turn, after the column's own name.
DATE_SYNONYMS = _names(
    "sale_date sales_date invoice_date order_date transaction_date day week month period posting_date billing_date"
    " document_date ship_date shipment_date delivery_date week_start week_starting week_ending week_commencing"
    " month_start year_week calendar_week week_number week_no year_month calendar_month quarter timestamp datetime"
    " created_at year"
)
QUANTITY_SYNONYMS = _names(
    "qty units units_sold quantity_sold qty_sold sold quantity_ordered qty_ordered order_qty order_quantity"
    " ordered_quantity sales_qty sales_quantity sales_units unit_sales sold_quantity shipped_qty shipped_quantity"
    " quantity_shipped qty_shipped invoiced_quantity billed_quantity net_quantity"
    " lineitem_quantity sales"
)
SUPPLIER_SYNONYMS = _names(
    "supplier_id supplier_code supplier_no supplier_name vendor vendor_id vendor_code vendor_no vendor_name"
)

# Of open orders, and each tried in turn. A date that the supplier confirmed is better than the one asked for.
OPEN_ORDER_NAMES = {
    "due_date": _names(
        "due_date confirmed_date confirmed_delivery_date promised_date promise_date promised_delivery_date"
        " promised_receipt_date eta expected_date expected_arrival expected_arrival_date expected_delivery"
        " expected_delivery_date expected_receipt_date due date_due delivery_date arrival_date receipt_date"
        " scheduled_date planned_receipt_date requested_date requested_receipt_date requested_delivery_date"
        " need_by_date need_by required_by required_date schedule_date receive_by date"
    ),
    "order_date": _names("order_date po_date purchase_order_date date_ordered ordered_on document_date"),
    "open_quantity": _names(
        "open_quantity open_qty quantity_open qty_open outstanding outstanding_quantity outstanding_qty"
        " quantity_outstanding qty_outstanding remaining remaining_quantity remaining_qty quantity_remaining"
        " qty_remaining still_to_be_delivered qty_due quantity_due balance_qty pending_qty pending_quantity"
        " qty_pending quantity_pending still_to_be_delivered_qty"
    ),
    "received": _names(
        "received quantity_received qty_received received_quantity received_qty delivered delivered_quantity"
        " delivered_qty quantity_delivered qty_delivered"
    ),
    "shipped": _names(
        "shipped is_shipped dispatched despatched shipped_quantity shipped_qty quantity_shipped qty_shipped shipped_on"
        " shipped_date date_shipped"
    ),
    "cancelled": _names(
        "cancelled canceled is_cancelled is_canceled quantity_cancelled quantity_canceled qty_cancelled qty_canceled"
        " cancelled_quantity canceled_quantity cancelled_qty canceled_qty"
    ),
}

# Of promotions, and each tried in turn.
PROMOTION_NAMES = {
    "start": _names(
        "start start_date starts starts_on from from_date date_from valid_from begin begin_date first_day promo_start"
        " promotion_start promo_start_date"
    ),
    "end": _names(
        "end end_date ends ends_on to to_date date_to valid_to until valid_until finish last_day promo_end"
        " promotion_end promo_end_date"
    ),
    "kind": _names("kind promotion_type promo_type mechanic event_type type event holiday"),
    "price_cut": _names("price_cut discount discount_rate discount_pct discount_percent percent_off markdown"),
    "uplift": _names("uplift uplift_factor"),
}
_MOST_UPLIFT = 1000.0  # Far beyond any sale, and far from an overflow.
PROMOTION_NUMBERS = {"price_cut": Spec(high=1.0, is_share=True), "uplift": Spec(high=_MOST_UPLIFT)}
