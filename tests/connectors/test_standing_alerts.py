"""An alert whose cause lasts must outlast a restart and a takeover, or its end would be mailed to the owner."""

import threading

import pytest

from controller.connectors.interface import Job
from controller.connectors.sql import connector
from controller.connectors.sql.writeback import LimitSource, RateSource, WriteBack
from controller.daemon.scheduler import _Runner
from controller.errors import Unavailable
from controller.inventory.model.units import to_instant
from controller.service.operations import alerts
from controller.store.queries.leases import Lease, LeaseLost
from tests.pricing import night, nights
from tests.support import sql


@pytest.mark.parametrize("source", [LimitSource, RateSource])
def test_a_new_write_back_keeps_the_alert_of_rows_that_are_still_stuck(ctl, clock, service, source):
    ctl.load(nights([6], capacity=3))
    setattr(service.settings.writeback, source.layout.setting, "theirs")
    service.clock = lambda: to_instant(clock())
    job = WriteBack(service, service.database, source)
    job.poll()
    sql(service.settings.database_url, "UPDATE theirs SET version = 1000")
    ctl.update(night(0), capacity=2)
    for _ in range(2):
        job.poll()
        clock.advance(seconds=6)
    (standing,) = alerts.current(service)
    WriteBack(service, service.database, source).poll()
    assert alerts.current(service) == [standing]
    sql(service.settings.database_url, "DELETE FROM theirs")
    WriteBack(service, service.database, source).poll()
    assert alerts.current(service) == []


def test_drift_stands_while_sales_move_the_difference(service, monkeypatch):
    differences = iter([1, 2, 2, 2, 2, 3, 3, 0])

    def drift(*_):
        return [{"resource": "R", "source": 5, "controller": 5 + by}] if (by := next(differences)) else []

    monkeypatch.setattr(connector, "drift", drift)
    monkeypatch.setattr(connector, "_SETTLE_SECONDS", 0)
    service.settings.feed.url = service.settings.database_url
    (job,) = (each for each in connector.jobs(service.settings) if each.name == "reconcile")
    stood = []
    for _ in range(4):
        job.begin(service, lambda: False)()
        stood.append(bool(alerts.current(service)))
    assert stood == [False, True, True, False]


class Daemon:
    """One daemon's runner of a job, which the test hands the lease."""

    def __init__(self, service):
        self.stopping = threading.Event()
        job = Job("link", "Link", 0, lambda *_: lambda: self._turn(), alert="link")
        self._runner = _Runner(job, service, self.stopping)

    def run(self, term, turn):
        self._runner.lease, self._turn = Lease("link", term), turn
        self._runner.tick()


def raising(error):
    def turn():
        raise error

    return turn


def test_a_turn_that_is_cut_short_does_not_end_the_jobs_alert(service):
    daemon = Daemon(service)
    daemon.run(1, raising(Unavailable("it is down")))
    (standing,) = alerts.current(service)
    daemon.run(1, raising(LeaseLost("another daemon has it")))
    assert alerts.current(service) == [standing]
    daemon.run(3, daemon.stopping.set)
    assert alerts.current(service) == [standing]


def test_a_daemon_that_gets_a_job_back_ends_the_alert_that_another_raised(service):
    first, second = Daemon(service), Daemon(service)
    first.run(1, lambda: True)
    second.run(2, raising(Unavailable("it is down")))
    assert alerts.current(service)
    first.run(3, lambda: True)
    assert alerts.current(service) == []
