"""What a connector gives the daemon: its jobs, and its checks for `bookctl doctor`."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from controller.schemas.responses.doctor import Finding
from controller.service.core import Service
from controller.settings import Settings

Poll = Callable[[], bool]
"""One turn of a job. It returns whether the job has caught up, which is what its lag is counted from."""

Stopping = Callable[[], bool]
"""Whether a long turn should end early, because the daemon is stopping or has lost the job's lease."""


class Job(NamedTuple):
    """Work that one daemon at a time repeats, in a thread of its own."""

    name: str
    """It names the lease, and is shown in the status and the metrics."""
    title: str
    """Its row on the Health page."""
    seconds: float
    begin: Callable[[Service, Stopping], Poll]
    """Makes the job's `poll`, on taking the lease and after a failure. The service writes only under that lease."""
    alert: str | None = None
    """The kind of alert that stands while the job is failing. It quotes a BookctlError, and no other exception."""
    other_alerts: tuple[str, ...] = ()
    """The kinds that the job raises itself. They are cleared if the job is turned off."""
    off: str = ""
    """Why the job does not run with these settings, or how to turn it on. It is empty if the job runs."""
    recovery_seconds: float = 300
    """A job that failed has recovered once it catches up, or has gone this long without failing."""

    @property
    def alert_kinds(self) -> tuple[str, ...]:
        return (self.alert, *self.other_alerts) if self.alert else self.other_alerts


class Connector(NamedTuple):
    jobs: Callable[[Settings], Iterable[Job]]
    """Lists the jobs, with those that are off. It does no I/O."""
    check: Callable[[Settings], Iterable[Finding]] = lambda _: ()
    """Its section of `bookctl doctor`. It changes nothing, and finds nothing if the connector is not set up."""
    tidy: Callable[[Service], None] = lambda _: None
    """Deletes what is stored for links that have left the settings. It is called daily, even with every job off."""
