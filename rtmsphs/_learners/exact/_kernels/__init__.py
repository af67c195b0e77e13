"""The kernels that only the exact estimator runs. They have a cache of their own, filled when one is first made."""
