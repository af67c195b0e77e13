"""The estimator of an arm that a URDF describes: Bayesian linear regression on windowed balances of momentum."""
