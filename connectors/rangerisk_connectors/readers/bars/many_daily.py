"""Reads many daily files on all cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import partial
from pathlib import Path

from rangerisk.errors import InputError, RangeRiskError
from rangerisk_connectors.readers.bars.daily import DailyFile, read_daily
from rangerisk_connectors.readers.options import ReadOptions

_FILES_PER_WORKER = 400  # fewer are read in less time than a process takes to start
_MOST_WORKERS = 8
_FILES_AT_ONCE = 50


def read_each_daily(paths: Sequence[Path], options: ReadOptions) -> Iterator[DailyFile | InputError]:
    """For each path in turn, its bars or why it cannot be read."""
    attempt = partial(_attempt, options=options)
    workers = min(len(paths) // _FILES_PER_WORKER, os.cpu_count() or 1, _MOST_WORKERS)
    if workers < 2:
        yield from map(attempt, paths)
        return
    # Processes, because a small file's time goes to Python; spawned, because Arrow has threads running.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield from pool.map(attempt, paths, chunksize=_FILES_AT_ONCE)
    except BrokenExecutor:
        raise RangeRiskError(
            "a process that was reading the files died, perhaps for lack of memory"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _attempt(path: Path, options: ReadOptions) -> DailyFile | InputError:
    try:
        return read_daily(path, options)
    except InputError as error:
        return error


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def wait() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
