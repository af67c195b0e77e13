"""Choosing the filter's design from the remembered samples. `retune` is the way in."""
