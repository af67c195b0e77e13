"""The readers of each format, each of which gives a table. `opening` chooses among them."""
