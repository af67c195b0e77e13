"""The paper's posterior without approximation, and its training.

A sample becomes rows (`rows`), the rows' covariances come from the prior (`prior`), and the factor of their covariance
matrix grows on a device (`devices`). `posterior` holds the result and `estimator` is its public face.
"""
