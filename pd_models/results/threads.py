"""BLAS's threads, which would only fight ours for the cores."""

import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_pools = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager:
    """The limit is the whole process's, so only the main thread sets it.

    Threads that overlapped would each restore what the other had set, and leave it at one.
    """
    if threading.current_thread() is not threading.main_thread():
        return nullcontext()
    return _pools().limit(limits=1)
