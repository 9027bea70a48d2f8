"""Spreads a simulation over the processor's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import TypeVar

from scrubd.errors import ScrubdError

MOST_DEFAULT_WORKERS = 8

Task = TypeVar("Task")
Result = TypeVar("Result")


def map_in_processes(
    run: Callable[[Task], Result], tasks: Sequence[Task], workers: int | None
) -> Iterator[Result]:
    """The results, in the order of the tasks."""
    workers = min(workers or min(len(os.sched_getaffinity(0)), MOST_DEFAULT_WORKERS), len(tasks))
    if workers <= 1:
        yield from map(run, tasks)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker)
    try:
        yield from pool.map(run, tasks)
    except BrokenExecutor as error:
        raise ScrubdError("a worker was killed, perhaps for memory; try fewer --jobs") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    # Ctrl-C reaches the whole process group; the parent alone answers it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
