"""One file per model, which defines `Item`, `choose` and `assess` as `contract` describes.

`count_search`, `count_tables`, `gamma_costs`, `lost_sales` and `waste` are parts of the two for `rsq`.
"""
