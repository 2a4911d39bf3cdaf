"""An alert whose cause lasts must outlast a restart and a takeover, or its end would be mailed to the owner."""

import threading
import time

import pytest

from controller.connectors.interface import Job
from controller.connectors.rates_file import connector as rates_file
from controller.connectors.sql import connector
from controller.connectors.sql.writeback import LimitSource, RateSource, WriteBack
from controller.daemon.scheduler import _Runner
from controller.errors import Unavailable
from controller.inventory.model.units import to_instant
from controller.service.operations import alerts
from controller.store.queries import leases
from controller.store.queries.leases import Lease, LeaseLost
from tests.connectors.rates_file.channel import template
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

    def __init__(self, service, **options):
        self.stopping = threading.Event()
        job = Job("link", "Link", 0, lambda *_: lambda: self._turn(), alert="link", **options)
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


def test_a_job_that_fails_late_in_its_work_keeps_its_alert_until_it_catches_up(service):
    first, second = Daemon(service), Daemon(service)
    first.run(1, raising(Unavailable("the last chunk is refused")))
    (standing,) = alerts.current(service)
    for daemon, term in ((first, 1), (second, 2)):
        daemon.run(term, lambda: False)
        assert alerts.current(service) == [standing]
        daemon.run(term, raising(Unavailable("the last chunk is refused")))
    second.run(2, lambda: True)
    assert alerts.current(service) == []


def test_a_job_that_stays_behind_without_failing_loses_its_alert_in_time(service):
    daemon = Daemon(service, recovery_seconds=0.05)
    daemon.run(1, raising(Unavailable("it is down")))
    assert alerts.current(service)
    daemon.run(1, lambda: False)
    time.sleep(0.06)
    daemon.run(1, lambda: False)
    assert alerts.current(service) == []


def test_a_mended_template_ends_its_alert_while_changes_wait(ctl, clock, service):
    ctl.load(nights([6], capacity=3))
    service.clock = lambda: to_instant(clock())
    service.settings.rates_file.template = template()
    (job,) = rates_file.jobs(service.settings)
    runner = _Runner(job._replace(seconds=0), service, threading.Event())
    runner.lease = service.transact(lambda c: leases.take(c, job.name, leases.new_holder(), 0, 0, {}))
    runner.tick()
    waiting_since = runner.report["caught_up_at"]
    for options, kinds in (("format = 1", ["rates_file"]), ("", [])):
        template(options)
        clock.advance(seconds=10)
        runner.tick()
        assert [each["kind"] for each in alerts.current(service)] == kinds
    assert runner.report["caught_up_at"] == waiting_since
