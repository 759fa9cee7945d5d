"""A source: the row that ships a SKU to other sites. `waits` works out what each of its policies means for them."""
