"""Promotions: the days that they touch, what they did to each SKU's sales, and what they do to a demand path."""
