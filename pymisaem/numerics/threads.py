"""How many cores a fit uses.

BLAS threads slow small products down, so fits switch them off, and large fits spread blocks of
rows over threads instead. They never use more threads than BLAS was allowed, so the limits
that joblib, Dask and ``OMP_NUM_THREADS`` set for their workers hold here too.
"""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found and limited)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # past this, the interpreter lock and memory take the gain


class _Limit:
    """The BLAS limit is process-wide: the first fit to start sets it, and the last resets it."""

    lock = threading.Lock()
    holders = 0
    allowed: tuple[int, ...] = ()


_serial = ContextVar("serial", default=False)  # whether this thread's fits must keep to one core


@cache
def _libraries() -> list[Any]:
    # glibc hands work arrays back to the system, to be faulted in again on every pass, until it
    # has once freed a large one. This one is never touched, so it costs nothing.
    np.empty(30 * 2**20, dtype=np.uint8)
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(counts: Sequence[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        library.set_num_threads(count)


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Run the enclosed work with BLAS on one thread."""
    with _Limit.lock:
        if _Limit.holders == 0:
            _Limit.allowed = tuple(library.get_num_threads() or 1 for library in _libraries())
            _set_threads([1] * len(_Limit.allowed))
        _Limit.holders += 1
    try:
        yield
    finally:
        with _Limit.lock:
            _Limit.holders -= 1
            if _Limit.holders == 0:
                _set_threads(_Limit.allowed)


@contextmanager
def blas_threads_if(large: bool) -> Iterator[None]:
    """Give BLAS its threads back for one large factorisation inside `single_blas_thread`."""
    if not (large and _Limit.holders) or _serial.get():
        yield
        return
    with single_blas_thread():  # so that another thread's fit cannot end the limit meanwhile
        _set_threads(_Limit.allowed)
        try:
            yield
        finally:
            _set_threads([1] * len(_Limit.allowed))


@contextmanager
def single_core() -> Iterator[None]:
    """Keep any code, and any fit inside it, to one core."""
    token = _serial.set(True)
    try:
        # The BLAS that fits share is counted out and in, since they may run in other threads.
        with single_blas_thread(), _other_pools(len(sys.modules)).limit(limits=1):
            yield
    finally:
        _serial.reset(token)


@lru_cache(maxsize=1)
def _other_pools(modules_loaded: int) -> ThreadpoolController:
    """Search for thread pools, which is slow, only after an import may have brought one."""
    pools, shared = ThreadpoolController(), {library.filepath for library in _libraries()}
    paths = [each.filepath for each in pools.lib_controllers if each.filepath not in shared]
    return pools.select(filepath=paths)


def map_blocks(function: Callable[[Item], Result], blocks: Sequence[Item]) -> Iterator[Result]:
    """Yield the function of each block in order, so that sums do not depend on the threads."""
    workers = min(*_Limit.allowed, len(blocks), _MOST_THREADS) if _Limit.holders else 1
    if workers <= 1 or _serial.get() or not _Limit.allowed:
        yield from map(function, blocks)
        return
    settings = np.geterr()

    def run(block: Item) -> Result:
        with np.errstate(**settings):
            return function(block)

    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[Result]] = deque()
        for block in blocks:
            pending.append(pool.submit(run, block))
            if len(pending) > workers:  # bounds the results held in memory
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
