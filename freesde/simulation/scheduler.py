"""Run blocks of paths on threads, without fighting the threads of BLAS."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import TypeVar

import numpy as np

from freesde.simulation import blas, inputs
from freesde.simulation.blas import cores
from freesde.simulation.stepper import StopFlag

Task = TypeVar("Task")
Result = TypeVar("Result")


def in_threads(
    work: Callable[[Task, StopFlag], Result], tasks: list[Task], workers: int | None, size: int
) -> Generator[Result, None, None]:
    """The results of `work` on each task, in order. Only a few wait in memory at a time.

    Close the iterator to call off the rest. `size` is the N of the matrices.
    """
    allowed = cores() if workers is None else inputs.whole_number("workers", workers)
    threads = max(1, min(allowed, len(tasks)))
    stop, pool = StopFlag(), thread_pool(threads)
    keep_freed_memory()
    with blas.limited_to(blas.threads_for(len(tasks), size)):
        try:
            yield from in_order((pool.submit(work, task, stop) for task in tasks), 4 * threads)
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)


def thread_pool(threads: int) -> ThreadPoolExecutor:
    """Threads that keep to the limit of BLAS that the caller holds."""
    return ThreadPoolExecutor(threads, "freesde", initializer=blas.share_limit)


def in_order(futures: Iterable[Future[Result]], window: int) -> Iterator[Result]:
    """The results of futures that are submitted lazily, at most `window` ahead."""
    waiting: deque[Future[Result]] = deque()

    def first_result() -> Result:
        # Short waits let Ctrl-C through on every platform, and a later block's error too.
        while not waiting[0].done() and not wait([waiting[0]], timeout=0.1).done:
            for future in waiting:
                if future.done():
                    future.result()
        return waiting.popleft().result()

    for future in futures:
        waiting.append(future)
        if len(waiting) >= window:
            yield first_result()
    while waiting:
        yield first_result()


@cache
def keep_freed_memory() -> None:
    """Once glibc has seen a large block freed, it stops handing each temporary back to the OS."""
    np.empty(30 * 2**20, np.uint8)


@contextmanager
def progress_bar(
    total: int, wish: bool | None, done: int = 0
) -> Iterator[Callable[[int], object] | None]:
    """A function that advances a bar. By default it shows on long runs that someone watches."""
    in_notebook = "ipykernel" in sys.modules
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if wish is None else wish):
        yield None
        return
    # tqdm.auto warns in a notebook without widgets, and there stderr looks like an error.
    widgets = in_notebook and find_spec("ipywidgets") is not None
    tqdm = import_module("tqdm.auto" if widgets else "tqdm").tqdm
    style = {"unit": " steps", "unit_scale": True, "file": sys.stdout if in_notebook else None}
    lock = threading.Lock()
    with tqdm(total=total, initial=done, delay=2 * (wish is None), **style) as bar:

        def advance(count: int) -> None:
            with lock:
                bar.update(count)

        yield advance
