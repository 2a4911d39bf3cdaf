from contextlib import ExitStack
from unittest.mock import patch

import pytest

from controller import Unavailable
from controller.connectors.webhooks import connector
from controller.inventory.model.units import to_instant
from controller.settings import Settings
from controller.store.queries import leases
from tests.conftest import (
    database_url as database_url,  # The plain servers, in place of the connectors' odd ones.
)
from tests.connectors.webhooks.receiver import SECRET, Receiver


class SteppedDaemon:
    """The webhooks' jobs under their leases, run a turn at a time on the tests' clock."""

    def __init__(self, ctl, clock, webhooks, shadow):
        settings = Settings(database_url=ctl._service.settings.database_url, webhooks=webhooks, shadow=shadow)
        ctl._service.settings = settings
        self.service, self.clock, self.holder = ctl._service.acting_for(None), clock, leases.new_holder()
        clock.advance(seconds=2)
        with patch.object(connector, "system_clock", lambda: to_instant(clock())):
            self.jobs = [job for job in connector.jobs(settings) if not job.off]
        self.polls, self.errors = {}, {}

    def _lease(self, job, **report):
        now = self.service.clock()
        return self.service.transact(lambda c: leases.take(c, job.name, self.holder, now, now, report))

    def turn(self):
        """Poll each job once, and return whether all have caught up."""
        self.errors, caught_up = {}, []
        for job in self.jobs:
            if job.name not in self.polls:
                self.polls[job.name] = job.begin(self.service.fenced(self._lease(job)), lambda: False)
            try:
                caught_up.append(self.polls[job.name]())
            except Unavailable as error:
                self.errors[job.name] = str(error)
                del self.polls[job.name]
                caught_up.append(False)
            self._lease(job, **({"caught_up_at": self.service.clock()} if caught_up[-1] else {}))
        return all(caught_up)

    def catch_up(self):
        assert any(self.turn() for _ in range(20)), self.errors


@pytest.fixture
def open_receiver():
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(Receiver(**options))


@pytest.fixture
def receiver(open_receiver):
    return open_receiver()


@pytest.fixture
def hook(receiver):
    return {"name": "shop", "url": receiver.url, "secret": SECRET}


@pytest.fixture
def start(clock):
    return lambda ctl, *webhooks, shadow=False: SteppedDaemon(ctl, clock, list(webhooks), shadow)
