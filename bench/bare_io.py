"""The least that any planner must do: read the items, check their keys, and write a plan of the same shape."""

import sys

import polars as pl

items = pl.read_parquet(sys.argv[1])
if items["sku"].hash().n_unique() != items.height:
    sys.exit("repeated keys")
plan = items.select(
    "sku",
    status=pl.lit("ok"),
    order_quantity=pl.col("demand") / pl.col("space") * pl.col("order_cost"),
    reorder_point=0.0,
    safety_stock=0.0,
).with_columns(peak_stock="order_quantity", fill_rate=1.0, cost=pl.col("order_quantity") * items["holding_cost"])
plan.write_parquet(sys.argv[2], compression="snappy")
