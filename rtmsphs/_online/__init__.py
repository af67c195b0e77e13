"""The constant-cost estimator: a square-root filter over a finite basis, and the tuner that rebuilds it."""
