"""Doing some work in a forked copy of this process, which sees all its data without that being sent.

Only `bookctl` may ask for this, since a user's program may have threads and libraries that do not survive a fork.
The copy has only the thread that forked it, so the work may not show progress or solve a linear program.
"""

import logging
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def is_available() -> bool:
    # Windows cannot fork, and the system libraries of macOS may crash after a fork.
    return sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


def _keep_out_of_the_way() -> None:
    """Make the copy silent, and the first to be killed if memory runs out, since its parent can do without it."""
    # The progress bar's thread may have held a stream's lock at the fork, and nothing here would ever release it.
    sys.stdout = sys.stderr = None
    logging.disable()
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


@contextmanager
def working_on(work: Callable[[Callable[..., None]], T]) -> Iterator[Callable[[], T | None]]:
    """Start `work` in a copy, and yield a function that waits for its result. The copy ends with the block.

    The result is None if the copy could not start, raised an error or was killed. The caller then does the work
    itself, and meets any error in the usual way. `work` is given a function to call now and then, which ends a copy
    whose parent has been killed.
    """
    parent, copy = os.getpid(), None

    def end_if_orphaned(*_: object) -> None:
        if os.getppid() != parent:
            os._exit(0)

    def result() -> T | None:
        try:
            received: T = pickle.load(from_copy)
        except (EOFError, pickle.UnpicklingError):
            return None
        return received

    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as from_copy, os.fdopen(writing, "wb") as to_parent:
        with suppress(OSError):
            copy = os.fork()
        if copy == 0:
            try:
                from_copy.close()
                _keep_out_of_the_way()
                pickle.dump(work(end_if_orphaned), to_parent)
                to_parent.close()
            finally:
                os._exit(0)  # The parent's files and exit handlers are not the copy's to finish.
        to_parent.close()
        try:
            yield result
        finally:
            if copy:
                with suppress(ProcessLookupError, ChildProcessError):
                    os.kill(copy, signal.SIGKILL)
                    os.waitpid(copy, 0)
