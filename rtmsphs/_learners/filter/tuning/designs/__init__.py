"""Choosing the features and their prior. `search` is the way in."""
