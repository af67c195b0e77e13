"""The running estimator: its memory, when it retunes, its forecasts and its health."""
