"""The Forecast stage: from sales history to each item's demand path."""
