"""The manual's connector, put in a folder of its own, gets everything that the manual promises."""

import re
import sys
from contextlib import closing
from pathlib import Path

import pytest

from controller import Controller, connectors, doctor
from controller.api.access import Access
from controller.api.metrics import Metrics
from controller.daemon.scheduler import Scheduler
from controller.jobs import jobs
from controller.service.operations import alerts
from controller.service.operations.status import status
from controller.service.sales.booking_queue import BookingQueue
from controller.store.queries import leases
from tests.support import eventually, fixed

MANUAL = Path(__file__).parents[2] / "docs" / "connectors.md"


@pytest.fixture(autouse=True)
def board_connector(tmp_path, monkeypatch):
    folder = tmp_path / "added" / "board"
    folder.mkdir(parents=True)
    (folder / "__init__.py").touch()
    (folder / "connector.py").write_text(re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.S)[1])
    monkeypatch.setattr(connectors, "__path__", [*connectors.__path__, str(folder.parent)])
    connectors.connectors.cache_clear()
    yield
    connectors.connectors.cache_clear()
    for name in ("controller.connectors.board", "controller.connectors.board.connector"):
        sys.modules.pop(name, None)


def running(service):
    return closing(Scheduler(service, jobs(service.settings)))


def failures(service):
    return [(each["subject"], each["message"]) for each in alerts.current(service, kinds=["board"])]


def metrics(service):
    with closing(BookingQueue(service)) as queue:
        return Metrics(service, queue, Access(service)).text().decode()


def test_a_new_folder_gets_a_job_an_alert_and_a_lag(service, sqlite_url):
    board = Path("board/units-left.txt")
    with Controller(sqlite_url) as ctl, running(service):
        ctl.load(fixed([5], resource="F:2099-01-01", departs_at="2099-01-01T09:00"))
        eventually(lambda: failures(service) == [("board", f"{board}: No such file or directory")])
        assert 'bookctl_alerts{kind="board"} 1.0' in metrics(service)
        assert 'bookctl_connector_lag_seconds{job_name="board"}' in metrics(service)
        board.parent.mkdir()
        eventually(lambda: not failures(service))
        ctl.book("b1", "F:2099-01-01", "1", quantity=2)
        eventually(lambda: board.read_text() == "F:2099-01-01 5\nF:2099-01-01 3\n")


def test_a_new_folder_gets_a_section_of_doctor(service, sqlite_url):
    def findings():
        (section,) = (each for each in doctor(sqlite_url)["sections"] if each["name"] == "board")
        return [(each["level"], each["cure"]) for each in section["findings"]]

    assert findings() == [("error", "create it")]
    Path("board").mkdir()
    assert findings() == [("ok", None)]


@pytest.mark.parametrize(("shadow", "subject"), [(True, "board"), (False, "a job that was renamed")])
def test_the_alert_of_a_job_that_no_longer_runs_is_ended(service, shadow, subject):
    Path("board").mkdir()
    service.settings.shadow = shadow
    service.transact(lambda connection: leases.take(connection, subject, leases.new_holder(), 0, 0, {}))
    alerts.settle(service, ["board"], {("board", subject): "it failed"})
    with running(service):
        eventually(lambda: not failures(service))


def test_an_alert_of_a_jobs_kind_on_another_subject_stands(service):
    Path("board").mkdir()
    alerts.settle(service, ["board"], {("board", "deleted rows"): "look at them"})
    with running(service):
        eventually(lambda: status(service)["jobs"]["alerts"]["caught_up_at"])
    assert failures(service) == [("deleted rows", "look at them")]
