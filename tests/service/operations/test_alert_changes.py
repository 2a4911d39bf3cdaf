from contextlib import closing
from itertools import count
from random import Random

import pytest

from controller.service.core import Service
from controller.service.operations import alert_changes, alerts
from controller.service.operations.alert_changes import AlertListener
from controller.settings import Settings


@pytest.fixture
def service(database_url):
    with closing(Service(Settings(database_url=database_url), count(1).__next__)) as opened:
        yield opened


def stand(service, **messages):
    alerts.settle(service, ["oversold"], {("oversold", subject): text for subject, text in messages.items()})


def tell(service, name="mail", most=None):
    listener = AlertListener(service, name)
    changes = listener.untold()[:most]
    service.transact(lambda connection: listener.mark_told(connection, changes))
    return [("ended" if each.has_ended else "began", each.subject, each.message) for each in changes]


def test_each_listener_is_told_once_of_a_beginning_and_once_of_an_end(service):
    stand(service, R="one over")
    assert tell(service) == [("began", "R", "one over")]
    stand(service, R="two over")
    assert tell(service) == []
    assert tell(service, "chat") == [("began", "R", "two over")]
    stand(service)
    assert tell(service) == [("ended", "R", "one over")]
    assert tell(service) == []
    assert tell(service, "chat") == [("ended", "R", "two over")]


def test_an_alert_that_ends_and_begins_again_between_looks_is_a_new_one(service):
    stand(service, R="first")
    tell(service)
    stand(service)
    stand(service, R="second")
    assert tell(service) == [("ended", "R", "first"), ("began", "R", "second")]


def test_a_listener_that_is_kept_between_looks_finds_what_a_new_one_does(service):
    kept, random = AlertListener(service, "mail"), Random(1)
    for _ in range(40):
        action = random.random()
        if action < 0.4:
            stand(service, **dict.fromkeys(random.sample("ABC", random.choice([0, 2, 2])), "over"))
        elif action < 0.5:
            service.transact(AlertListener(service, "mail").forget)
        assert kept.untold() == AlertListener(service, "mail").untold()
        tell(service)
        assert kept.untold() == []


def test_a_listener_that_was_away_learns_of_the_latest_alerts_that_came_and_went(service, monkeypatch):
    monkeypatch.setattr(alert_changes, "MOST_MISSED", 2)
    for standing in ("A", "", "B", "", "C", "", "D"):
        stand(service, **dict.fromkeys(standing, "over"))
        AlertListener(service, "mail").untold()
    assert tell(service, most=1) == [("began", "B", "over")]
    assert [change[:2] for change in tell(service)] == [
        ("ended", "B"),
        ("began", "C"),
        ("ended", "C"),
        ("began", "D"),
    ]


def test_an_alert_that_begins_again_on_a_slower_clock_is_told_last(service):
    for now, standing in (
        (100, {"R": "first"}),
        (200, {}),
        (150, {"R": "second"}),
        (160, {}),
        (50, {"R": "third"}),
    ):
        service.clock = lambda now=now: now
        stand(service, **standing)
        AlertListener(service, "mail").untold()
    assert [(stage, message) for stage, _, message in tell(service)] == [
        ("began", "first"),
        ("ended", "first"),
        ("began", "second"),
        ("ended", "second"),
        ("began", "third"),
    ]
