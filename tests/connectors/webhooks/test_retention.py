"""Archives, backups, the bound on the backlog, and receivers that leave the settings."""

import pytest

from controller.connectors.webhooks import retention
from controller.service.operations import alerts, backup_and_archive
from controller.store.admin import backup
from tests.connectors.webhooks.receiver import SECRET
from tests.support import bookctl, fixed, sql


def dropped(ctl):
    return [each["message"] for each in alerts.current(ctl._service, kinds=["webhook_dropped"])]


def stored_for_webhooks(url):
    return sql(url, "SELECT owner, id FROM bookctl_connector_records ORDER BY owner, id")


def test_the_bound_drops_the_oldest_events_and_says_so_until_a_resend(
    stored, clock, start, open_receiver, receiver, hook, monkeypatch
):
    monkeypatch.setattr(retention, "MOST_EVENTS", 3)
    stored.load(fixed([9]))
    receiver.behave, other = lambda: 503, open_receiver()
    only = {"events": "bookings"}  # The alert about the loss would take one of the three places.
    daemon = start(stored, hook | only, {"url": other.url, "secret": SECRET} | only)
    for key in "abcde":
        stored.book(key, "R", "1")
        clock.advance(seconds=61)
        daemon.turn()
    (message,) = dropped(stored)
    assert message.startswith("it missed 2 messages")
    receiver.behave = lambda: 204
    assert stored.resend_webhook("shop")["events_waiting"] == 3
    daemon.catch_up()
    assert [key for _, key in receiver.events()] == list("cde")
    assert len(other.events()) == 5
    assert dropped(stored) == []


def test_events_are_kept_for_a_week_once_delivered_and_until_then_for_ever(ctl, clock, start, receiver, hook):
    ctl.load(fixed([9]))
    daemon = start(ctl, hook)
    for key in "ab":
        clock.advance(hours=1)
        ctl.book(key, "R", "1")
    daemon.catch_up()
    ctl.resend_webhook("shop", since=clock())
    daemon.catch_up()
    assert [key for _, key in receiver.events()] == list("abb")
    assert receiver.rows() == 2 * ctl.rates()
    receiver.behave = lambda: 500
    ctl.book("c", "R", "1")
    clock.advance(days=8)
    daemon.turn()
    assert ctl.resend_webhook("shop", since="2020-01-01")["events_waiting"] == 1


@pytest.mark.parametrize("by_the_command", [True, False])
def test_bookings_made_and_archived_with_no_daemon_are_sent_or_reported(
    by_the_command, ctl, sqlite_url, clock, start, receiver, hook, tmp_path
):
    ctl.load(fixed([9]))
    start(ctl, hook).catch_up()
    ctl.book("a", "R", "1")
    clock.advance(days=101)
    ctl.run_due()
    if by_the_command:
        bookctl("archive", "old.jsonl", "--before", "2028-01-01", "--database-url", sqlite_url)
    else:
        backup_and_archive.archive(ctl._service, clock().date(), tmp_path / "old.jsonl", lambda *_: None)
    assert [each for each in ctl.history() if each["booking"]] == []
    start(ctl, hook).catch_up()
    assert receiver.events() == [("booking.created", "a")] * by_the_command
    assert ["archive file" in each for each in dropped(ctl)] == [True] * (not by_the_command)


@pytest.mark.parametrize("way", ["the command", "another tool", "a failover"])
def test_a_database_that_goes_back_in_time_sets_the_receiver_right(
    way, ctl, sqlite_url, clock, start, receiver, hook, tmp_path
):
    ctl.load(fixed([9]))
    daemon = start(ctl, hook)
    daemon.catch_up()
    bookctl("db", "backup", "copy.db", "--database-url", sqlite_url)
    clock.advance(minutes=6 if way == "another tool" else 1)
    ctl.book("lost", "R", "1")
    daemon.catch_up()
    if way == "the command":
        sql(sqlite_url, "UPDATE bookctl_leases SET expires_at = 0")
        bookctl("db", "restore", "copy.db", "--replace", "--database-url", sqlite_url)
    else:
        backup.restore(tmp_path / "copy.db", tmp_path / "bookctl.db")
    daemon.polls.clear()
    clock.advance(seconds=1)
    daemon = daemon if way == "a failover" else start(ctl, hook)
    daemon.catch_up()
    assert [row["available"] for row in receiver.rows()] == [9, 8, 9]
    clock.advance(seconds=1)
    ctl.book("next", "R", "1")
    daemon.catch_up()
    assert [key for _, key in receiver.events()] == ["lost", "next"]


def test_a_receiver_that_leaves_the_settings_keeps_its_place_for_a_week(
    stored, database_url, clock, start, receiver, hook
):
    stored.load(fixed([9]))
    start(stored, hook).catch_up()
    before = stored_for_webhooks(database_url)
    clock.advance(days=6)
    stored.book("a", "R", "1")
    retention.tidy(start(stored).service)
    assert stored_for_webhooks(database_url) == before
    start(stored, hook).catch_up()
    assert receiver.events() == [("booking.created", "a")]
    clock.advance(days=8)
    retention.tidy(stored._service)
    assert stored.webhooks()[0]["delivered_at"]
    retention.tidy(start(stored).service)
    assert stored_for_webhooks(database_url) == []
    assert sql(database_url, "SELECT name FROM bookctl_leases") == []


def test_a_closing_row_is_kept_until_it_is_delivered_and_a_week_old(
    ctl, sqlite_url, clock, start, receiver, hook
):
    ctl.load(fixed([9], resource="gone"))
    daemon = start(ctl, hook)
    daemon.catch_up()
    ctl.remove("gone")
    for status, is_kept in ((500, True), (204, False)):
        receiver.behave = lambda status=status: status
        daemon.turn()
        clock.advance(days=8)
        retention.tidy(daemon.service)
        assert (("webhooks:rates", "gone") in stored_for_webhooks(sqlite_url)) == is_kept


def test_rates_and_bookings_that_no_receiver_takes_are_not_kept(ctl, sqlite_url, start, receiver, hook):
    ctl.load(fixed([9]))
    start(ctl, hook).catch_up()
    for _ in range(2):
        start(ctl, hook | {"events": ["alerts"]}).catch_up()
    assert ("webhooks:rates", "R") not in stored_for_webhooks(sqlite_url)
    ctl.book("unasked", "R", "1")
    start(ctl, hook).catch_up()
    assert (receiver.rates(), receiver.events()) == (ctl.rates(), [])
