"""Keeping the linear-algebra libraries to one thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """NumPy and SciPy each bring a pool whose idle threads spin, so on many small matrices they slow each other."""
    with _pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _pools() -> Any:
    import scipy.linalg  # noqa: F401 - only a library that is loaded can be found
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()
