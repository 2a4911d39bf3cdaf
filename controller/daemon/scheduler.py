"""Runs the daemon's jobs on a timer, each under a lease so that only one daemon runs it at a time.

What is due and who holds each lease are in the database, so a restart loses nothing.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from controller.connectors.interface import Job, Poll
from controller.daemon.timer import Timer
from controller.errors import BookctlError
from controller.inventory.model.units import SECOND, Instant
from controller.service.core import Service
from controller.service.operations import alerts
from controller.store.queries import leases
from controller.store.queries.leases import Lease, LeaseLost

log = logging.getLogger(__name__)

STUCK_SECONDS = 900
"""A job that has run this long gives up its lease, even though its daemon is still alive."""
_RETRY_SECONDS = 5


class _Runner:
    """Runs one job when it is due, if this daemon holds its lease."""

    def __init__(self, job: Job, service: Service, stopping: threading.Event) -> None:
        self.job, self._service, self._stopping = job, service, stopping
        self.lease: Lease | None = None
        self.report: dict[str, Any] = {}
        self.running_since: float | None = None
        self._poll: tuple[Lease, Poll] | None = None
        self._noted_under: Lease | None = None
        """Under any other lease, the job may have an alert that another daemon raised."""
        self._next, self._began = 0.0, 0
        self._working_since = 0.0
        """When the current poll was made, which is after the last failure or takeover."""
        self._seen: tuple[Instant, float] | None = None
        self.abandoned: Instant | None = None
        """The lease's stored expiry, if its holder has let a lease's length pass without renewing it."""

    def watch(self, expires_at: Instant) -> None:
        """Note the lease's stored expiry, to judge its holder without comparing two machines' clocks."""
        if self._seen is None or self._seen[0] != expires_at:
            self._seen = expires_at, time.monotonic()
        is_silent = time.monotonic() - self._seen[1] > self._service.settings.lease_seconds
        self.abandoned = expires_at if is_silent else None

    def tick(self) -> None:
        lease = self.lease
        # A job runs as soon as its lease is taken over, since the last holder may have left work undone.
        if lease is None or (
            time.monotonic() < self._next and (self._poll is None or self._poll[0] == lease)
        ):
            return
        self.running_since, began = time.monotonic(), self._service.clock()
        if began < self._began:  # The clock was corrected, so the times that the job remembers are wrong.
            self._poll = None
        self._began = began
        wait, error, has_recovered = self.job.seconds, None, False
        try:
            if self._poll is None or self._poll[0] != lease:
                self._poll = lease, self.job.begin(self._service.fenced(lease), partial(self._is_over, lease))
                self._working_since = self.running_since
            if caught_up := self._poll[1]():
                self.report["caught_up_at"] = began
            # A job that is behind may have yet to reach the part of its work that failed.
            has_recovered = caught_up or time.monotonic() - self._working_since >= self.job.recovery_seconds
        except LeaseLost as lost:
            log.warning("%s", lost)
            self._poll, self.lease, wait = None, None, 0
        except Exception as failure:
            error = (
                str(failure)
                if isinstance(failure, BookctlError)
                else f"{type(failure).__name__}; see the log"
            )
            if error != self.report.get("error"):
                log.error(
                    "%s failed, and will be tried again: %s",
                    self.job.name,
                    error,
                    exc_info=not isinstance(failure, BookctlError),
                )
            self._poll, wait = None, min(wait, _RETRY_SECONDS)
        finally:
            self._next, self.running_since = self.running_since + wait - 0.005, None
        # A turn that was cut short does not show whether the job works, so its alert is left to the next holder.
        if (error or has_recovered) and not self._is_over(lease):
            self._note(error, lease)

    def _is_over(self, lease: Lease) -> bool:
        return self._stopping.is_set() or self.lease != lease

    def _note(self, error: str | None, lease: Lease) -> None:
        if error is None and self.report.get("error"):
            log.info("%s has recovered", self.job.name)
        if (kind := self.job.alert) and (error or self.report.get("error") or lease != self._noted_under):
            try:
                raised = {(kind, self.job.name): error} if error else {}
                alerts.settle(self._service, [kind], raised, [self.job.name])
            except BookctlError:
                error = error or "its alert could not be cleared"
        self.report["error"], self._noted_under = error, lease


class Scheduler:
    def __init__(
        self, service: Service, jobs: Iterable[Job], chores: Iterable[tuple[float, Callable[[], None]]] = ()
    ) -> None:
        """`chores` are pairs of an interval in seconds and a function. Every daemon runs its own, with no lease."""
        self._service, self._holder = service, leases.new_holder()
        self._stopping = threading.Event()
        self._runners = [_Runner(job, service, self._stopping) for job in jobs if not job.off]
        self._renew()
        renewal = (min(1.0, service.settings.lease_seconds / 3), self._renew)
        ticks = [(min(runner.job.seconds, 0.5), runner.tick) for runner in self._runners]
        self._timer = Timer([renewal, *chores, *ticks])

    def close(self) -> None:
        """Wait for running jobs, then give up the leases. Unfinished work stays due for the next daemon."""
        self._stopping.set()
        self._timer.close()
        with contextlib.suppress(BookctlError):
            self._take([runner for runner in self._runners if runner.lease], 0)

    def _renew(self) -> None:
        service, started = self._service, time.monotonic()
        with contextlib.suppress(BookctlError):  # The jobs themselves will say that the database is away.
            with service.database.snapshot() as connection:
                rows = leases.holders(connection)
            wanted = []
            for runner in self._runners:
                row = rows.get(runner.job.name)
                if row and row.holder != self._holder:
                    runner.watch(row.expires_at)
                    if runner.abandoned is None and leases.is_alive(
                        row.holder, row.expires_at, service.clock()
                    ):
                        runner.lease = None
                        continue
                if started - (runner.running_since or started) < STUCK_SECONDS:
                    wanted.append(runner)
            self._take(wanted, service.settings.lease_seconds)

    def _take(self, runners: list[_Runner], seconds: float) -> None:
        def take(connection: Any) -> list[Lease | None]:
            now = self._service.clock()
            until = now + round(seconds * SECOND)
            return [
                leases.take(
                    connection,
                    r.job.name,
                    self._holder,
                    now,
                    until,
                    dict(r.report) if r.lease else {},
                    r.abandoned,
                )
                for r in runners
            ]

        for runner, lease in zip(
            runners, self._service.database.transact(take) if runners else (), strict=True
        ):
            if lease and lease != runner.lease and lease.term > 1:
                log.info("took over %s", lease.name)
            runner.lease = lease
