"""Installs, starts and stops the programs of a trial, and touches no process that the trial did not start."""

import contextlib
import ctypes
import os
import pwd
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

from machines import SERVER_ACCOUNT
from reservation_system import DATABASE_ERRORS

T = TypeVar("T")

_PR_SET_CHILD_SUBREAPER = 36
_SERVICE_POLICY = Path("/usr/sbin/policy-rc.d")
_started = time.monotonic()


def say(news: str) -> None:
    print(f"{time.monotonic() - _started:6.1f} s  {news}", file=sys.stderr, flush=True)


def install(packages: Mapping[str, str]) -> None:
    """Install each Debian package whose file is missing, without starting its service."""
    missing = [name for name, pattern in packages.items() if not any(Path("/").glob(pattern.lstrip("/")))]
    if not missing:
        return
    say(f"installing {', '.join(missing)}")

    def as_root(*command: str | Path, text: str = "") -> None:
        sudo = ["sudo"] if os.geteuid() else []
        subprocess.run([*sudo, *command], input=text, text=True, check=True, stdout=subprocess.DEVNULL)

    apt = ["env", "DEBIAN_FRONTEND=noninteractive", "NEEDRESTART_SUSPEND=1", "apt-get", "-qq", "--yes"]
    with contextlib.ExitStack() as stack:
        # Debian starts a service on installing it, unless this file forbids that. One that exists is the
        # administrator's, and is left to decide.
        if not _SERVICE_POLICY.exists():
            stack.callback(as_root, "rm", "-f", _SERVICE_POLICY)
            as_root("tee", _SERVICE_POLICY, text="#!/bin/sh\nexit 101\n")
            as_root("chmod", "755", _SERVICE_POLICY)
        as_root(*apt, "update")
        as_root(*apt, "install", "--no-install-recommends", "--no-upgrade", "--no-remove", *missing)


def adopt_orphans() -> None:
    """Become the parent of any descendant whose own parent ends, so that `kill_descendants` finds it."""
    if ctypes.CDLL(None, use_errno=True).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0):
        raise OSError(ctypes.get_errno(), "cannot adopt orphaned processes")
    threading.Thread(target=_reap_orphans, daemon=True).start()


def _reap_orphans() -> None:
    """Patroni takes a PostgreSQL that has ended for a live one until its parent has waited for it."""
    while True:
        time.sleep(0.2)
        with contextlib.suppress(ChildProcessError):
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOWAIT)
        for pid in descendants(os.getpid()):
            with contextlib.suppress(OSError):
                # The children in our own session are left to `subprocess`, which needs their exit codes.
                if os.getsid(pid) != os.getsid(0):
                    os.waitpid(pid, os.WNOHANG)


def descendants(ancestor: int) -> list[int]:
    """Return the processes below one, each parent before its children."""
    children: dict[int, list[int]] = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            parent = int(stat.read_bytes().rpartition(b")")[2].split()[1])
            children.setdefault(parent, []).append(int(stat.parent.name))
    found = [ancestor]
    for pid in found:
        found += children.get(pid, [])
    return found[1:]


def _send(pids: Iterable[int], number: int) -> None:
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def kill(pids: list[int]) -> None:
    """End descendants as a power cut would. All are stopped first, so that none can react to another's end."""
    _send(pids, signal.SIGSTOP)
    _send(pids, signal.SIGKILL)
    for pid in pids:
        with contextlib.suppress(ChildProcessError):
            os.waitpid(pid, 0)


def kill_descendants() -> None:
    while pids := descendants(os.getpid()):
        kill(pids)


@contextlib.contextmanager
def frozen(pids: list[int]) -> Iterator[None]:
    _send(pids, signal.SIGSTOP)
    try:
        yield
    finally:
        _send(set(pids) & set(descendants(os.getpid())), signal.SIGCONT)


def wait_for(what: str, look: Callable[[], T | None], seconds: float = 180, every: float = 0.2) -> T:
    """Return the first true result of `look`. A server that cannot be reached counts as not yet."""
    deadline, problem = time.monotonic() + seconds, None
    while time.monotonic() < deadline:
        try:
            if result := look():
                return result
        except (OSError, *DATABASE_ERRORS) as error:
            problem = error
        time.sleep(every)
    raise TimeoutError(f"waited {seconds} s for {what}") from problem


def in_background(work: Callable[[], T]) -> Future[T]:
    """Unlike an executor's, this thread cannot keep a failed trial from exiting."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class Program:
    """A server that runs in its own folder and logs there. It inherits none of the caller's variables."""

    def __init__(self, folder: Path, *command: str | Path, account: str | None = SERVER_ACCOUNT) -> None:
        self.folder, self._command = folder, command
        variables = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "HOME": str(folder), "LC_ALL": "C.UTF-8"}
        self._options: dict[str, Any] = {"cwd": folder, "env": variables, "stdin": subprocess.DEVNULL}
        if account:
            group = pwd.getpwnam(account).pw_gid
            self._options |= {"user": account, "group": group, "extra_groups": []}

    def run(self, *command: str | Path) -> str:
        """Run a tool to its end in the server's place, and return what it printed."""
        done = subprocess.run(command, capture_output=True, text=True, check=False, **self._options)
        if done.returncode:
            raise RuntimeError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-3000:]}")
        return str(done.stdout + done.stderr)

    def start(self, *arguments: str) -> None:
        with (self.folder / "log").open("a") as log:
            command = [*self._command, *arguments]
            self._process = subprocess.Popen(command, stdout=log, stderr=log, **self._options)

    def check_running(self) -> None:
        if self._process.poll() is not None:
            log = (self.folder / "log").read_text(errors="replace")[-3000:]
            raise RuntimeError(f"{self.folder.name} has ended:\n{log}")

    def pids(self) -> list[int]:
        self.check_running()
        return [self._process.pid, *descendants(self._process.pid)]
