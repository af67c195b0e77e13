"""Linear algebra on one thread: small matrices gain nothing from more, and the result is then the same everywhere."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    """Limits BLAS while it is entered."""
    return libraries().limit(limits=1, user_api="blas")


@cache
def libraries() -> ThreadpoolController:
    """Finding them takes milliseconds, so it is done once, before the first sample."""
    return ThreadpoolController()
