"""What receivers are sent, in what order, and after what failures."""

import json
from datetime import datetime
from itertools import pairwise
from unittest.mock import patch

import pytest
from sqlalchemy import event

from controller.connectors.webhooks import transport
from controller.service.operations import alerts
from tests.connectors.webhooks.receiver import SECRET
from tests.pricing import BY, night, nights
from tests.support import eventually, fixed


def test_a_new_receiver_gets_every_rate_and_then_each_kind_of_booking_event(
    stored, clock, start, receiver, hook
):
    stored.load(nights([3] * 3, capacity=6))
    stored.book("earlier", night(0))
    daemon = start(stored, hook)
    stored.book("a", night(0), quantity=3)
    stored.book("b", night(0), quantity=9)
    stored.change("a", id="c1", quantity=2)
    stored.change("a", id="c2", quantity=9)
    stored.cancel("a", quantity=1, id="x", no_show=True)
    stored.cancel("a")
    stored.hold("h", night(1))
    stored.confirm("h")
    stored.hold("lapses", night(2), expires_in=5)
    clock.advance(seconds=6)
    stored.book("d", night(2))
    daemon.catch_up()
    assert receiver.applied[0]["type"] == "rates.changed"
    assert receiver.applied[0]["data"] == {"rates": stored.rates()}
    assert {tuple(each) for each in receiver.applied} == {("type", "timestamp", "data")}
    assert [f"{kind[8:]} {key}" for kind, key in receiver.events()] == [
        *("created a", "refused b", "changed a", "change_refused a", "no_show a", "cancelled a"),
        *("held h", "confirmed h", "held lapses", "expired lapses", "created d"),
    ]
    assert all(a["timestamp"] < b["timestamp"] for a, b in pairwise(receiver.applied))


def test_restrictions_that_end_and_dates_that_go_are_sent_as_ended(ctl, clock, start, receiver, hook):
    ctl.load(nights([3] * 5))
    daemon = start(ctl, hook)

    def row(offset):
        daemon.catch_up()
        assert receiver.rates() == ctl.rates()
        return [each for each in receiver.rows() if each["resource"] == night(offset)][-1]

    ctl.override("min-stay", night(0), nights=3, expires_at="2027-01-01T00:03", **BY)
    ctl.override("close", night(3), id="shut", **BY)
    assert (row(0)["min_stay"], row(3)["available"]) == (3, 0)
    ctl.lift("shut", **BY)
    assert row(3)["available"] == 5
    clock.advance(minutes=4)
    assert row(0)["min_stay"] == 1
    ctl.withdraw(night(2), reason="flood")
    assert row(2)["available"] == 0
    ctl.remove(night(4))
    closed = {"price": None, "bid_price": None, "available": 0, "min_stay": None, "open_stays": "0" * 14}
    assert row(4) == {"series": "Room", "date": night(4)[5:], "resource": night(4)} | closed
    before = row(1)
    clock.advance(days=21)
    assert row(0).items() >= closed.items()
    assert row(1)["price"] < before["price"]


def test_a_retry_keeps_its_id_and_backs_off_to_five_minutes_and_a_start_tries_at_once(
    ctl, clock, start, receiver, hook
):
    ctl.load(fixed([5]))
    receiver.behave, daemon, waits = lambda: 500, start(ctl, hook), []
    for _ in range(11):
        daemon.turn()
        waits.append((datetime.fromisoformat(ctl.webhooks()[0]["next_try_at"]) - clock()).total_seconds())
        clock.advance(seconds=waits[-1] - 0.5)
        daemon.turn()
        assert len(receiver.tries) == len(waits)
        clock.advance(seconds=0.5)
    assert waits == [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]
    assert len({(each.body, each.headers["webhook-id"]) for each in receiver.tries}) == 1
    daemon.turn()
    assert daemon.errors == {"webhook:shop": f"{receiver.url[:-5]} answered 500 Internal Server Error"}
    receiver.behave = lambda: 200
    start(ctl, hook).catch_up()
    assert receiver.tries[-1].body == receiver.tries[0].body
    assert ctl.webhooks()[0]["error"] is None


def test_a_receiver_may_ask_for_a_longer_wait(ctl, clock, start, receiver, hook):
    ctl.load(fixed([5]))
    receiver.behave = lambda: "ask_for_a_minute"
    start(ctl, hook).turn()
    assert (datetime.fromisoformat(ctl.webhooks()[0]["next_try_at"]) - clock()).total_seconds() == 60


@pytest.mark.parametrize("way", ["apply_and_fail", "apply_late"])
def test_a_rate_that_returns_after_a_try_of_unknown_fate_is_sent_again(
    way, ctl, clock, start, receiver, hook, monkeypatch
):
    ctl.load(fixed([5]))
    daemon = start(ctl, hook | {"events": ["rates"]})
    daemon.catch_up()
    receiver.behave = lambda: way
    ctl.book("a", "R", "1")
    with monkeypatch.context() as quick:
        quick.setattr(transport, "TIMEOUT_SECONDS", 0.5)
        daemon.turn()
    eventually(lambda: len(receiver.tries) == 2)
    receiver.behave = lambda: 204
    ctl.cancel("a")
    clock.advance(seconds=1)
    daemon.catch_up()
    receiver.released.set()
    eventually(lambda: len(receiver.applied) == 3)
    assert receiver.rates() == ctl.rates()
    assert len({each.headers["webhook-id"] for each in receiver.tries}) == 3


@pytest.mark.parametrize(("way", "delay"), [("hang_up", 0), (504, 400), ("killed", 0)])
def test_a_try_that_is_applied_on_top_of_a_newer_rate_is_put_right(
    way, delay, ctl, clock, start, receiver, hook
):
    ctl.load(fixed([5]) + fixed([5], resource="still"))
    hook["events"] = ["rates"]
    daemon = start(ctl, hook)
    daemon.catch_up()
    ctl.book("a", "R", "1")
    receiver.behave = lambda: 204 if way == "killed" else way
    if way == "killed":
        with patch.object(transport, "_reply_to", side_effect=SystemError), pytest.raises(SystemError):
            daemon.turn()
        daemon = start(ctl, hook)
    else:
        daemon.turn()
    late, receiver.behave = json.loads(receiver.tries[-1].body), lambda: 204
    ctl.cancel("a")

    def live(seconds):
        for _ in range(seconds // 10):
            clock.advance(seconds=10)
            daemon.catch_up()

    live(10 + delay)
    receiver.applied.append(late)
    assert receiver.rates_kept_blindly() != ctl.rates()
    live(100)
    assert receiver.rates_kept_blindly() == ctl.rates()
    assert [row["resource"] for row in receiver.rows()].count("still") == 1
    clock.advance(seconds=500)
    daemon.catch_up()
    tries = len(receiver.tries)
    clock.advance(days=1)
    daemon.catch_up()
    assert len(receiver.tries) == tries < 11


def test_a_try_that_was_refused_causes_no_repeats(ctl, clock, start, receiver, hook):
    ctl.load(fixed([5]))
    receiver.behave, daemon = lambda: 500, start(ctl, hook | {"events": ["rates"]})
    daemon.turn()
    receiver.behave = lambda: 204
    ctl.book("a", "R", "1")
    for seconds in (1, 20, 60):
        clock.advance(seconds=seconds)
        daemon.catch_up()
    assert receiver.rows() == ctl.rates()


def test_a_receiver_that_takes_rates_again_gets_them_all(ctl, start, receiver, hook):
    ctl.load(fixed([5]))
    for events in ("rates", "bookings", "rates"):
        start(ctl, hook | {"events": events}).catch_up()
    assert receiver.rows() == 2 * ctl.rates()


def test_a_failing_receiver_holds_up_no_other_and_gets_only_a_dates_last_rate(
    ctl, clock, start, open_receiver, receiver, hook
):
    ctl.load(fixed([9]))
    other = open_receiver()
    daemon = start(ctl, hook, {"url": other.url, "secret": SECRET, "events": "rates.changed"})
    receiver.behave = lambda: "hang_up"
    for key in "abc":
        ctl.book(key, "R", "1")
        daemon.turn()
    assert [row["available"] for row in other.rows()] == [8, 7, 6]
    assert other.events() == []
    assert [(each["rates_waiting"], each["events_waiting"]) for each in ctl.webhooks()] == [(1, 3), (0, 0)]
    receiver.behave = lambda: 204
    clock.advance(seconds=1)
    daemon.catch_up()
    assert [row["available"] for row in receiver.rows()] == [6]
    assert receiver.events() == [("booking.created", key) for key in "abc"]


def test_a_rate_does_not_wait_behind_a_line_of_bookings(ctl, clock, start, receiver, hook):
    ctl.load(fixed([9]))
    daemon = start(ctl, hook)
    daemon.catch_up()
    for key in "abcd":
        ctl.book(key, "R", "1")
    daemon.catch_up()
    assert [each["type"] for each in receiver.applied].index("rates.changed", 1) <= 2


def test_many_rates_come_in_messages_of_bounded_size_before_any_booking(ctl, start, receiver, hook):
    ctl.load([row for n in range(400) for row in fixed([5], resource=f"{n:03}" + "é" * 120)])
    daemon = start(ctl, hook)
    ctl.book("a", "000" + "é" * 120, "1")
    daemon.catch_up()
    assert receiver.rates() == ctl.rates()
    assert max(len(each.body) for each in receiver.tries) < 64_000
    assert receiver.applied[-1]["type"] == "booking.created"


def test_a_restart_with_a_new_secret_sends_only_what_happened_meanwhile(stored, start, receiver, hook):
    stored.load(fixed([5]) + fixed([5], resource="still") + fixed([5], resource="gone"))
    del hook["name"]
    start(stored, hook).catch_up()
    stored.book("a", "R", "1")
    stored.remove("gone")
    receiver.applied.clear()
    receiver.secret = "bmV3IGtleQ"
    start(stored, hook | {"secret": receiver.secret}).catch_up()
    assert {row["resource"]: row["available"] for row in receiver.rows()} == {"R": 4, "gone": 0}
    assert receiver.events() == [("booking.created", "a")]


def test_a_receiver_that_joins_later_or_moves_gets_every_rate_and_no_past(ctl, start, open_receiver, hook):
    ctl.load(fixed([5]) + fixed([5], resource="gone"))
    daemon, later, moved = start(ctl, hook), open_receiver(), open_receiver()
    daemon.catch_up()
    ctl.book("a", "R", "1")
    ctl.remove("gone")
    daemon.catch_up()
    ctl.book("unsent", "R", "1")
    start(ctl, hook | {"url": moved.url}, {"url": later.url, "secret": SECRET}).catch_up()
    assert (later.rows(), later.events()) == (ctl.rates(), [])
    assert (moved.rates(), moved.events()) == (ctl.rates(), [("booking.created", "unsent")])


def test_shadow_mode_sends_no_rates_until_it_ends(ctl, start, receiver, hook):
    ctl.load(fixed([5]))
    start(ctl, hook).catch_up()
    receiver.applied.clear()
    assert start(ctl, hook | {"events": ["rates"]}, shadow=True).jobs == []
    daemon = start(ctl, hook, shadow=True)
    ctl.book("a", "R", "1")
    ctl.resend_webhook("shop")
    daemon.catch_up()
    assert [each["type"] for each in receiver.applied] == ["booking.created"]
    start(ctl, hook).catch_up()
    assert receiver.rows() == ctl.rates()


def test_alerts_are_sent_as_they_begin_and_end_except_a_receivers_own_failure(
    ctl, start, open_receiver, receiver, hook
):
    other = open_receiver()
    daemon = start(ctl, hook | {"events": ["alerts"]}, {"url": other.url, "secret": SECRET})
    for raised in ({("drift", "R"): "differs", ("webhook", "webhook:shop"): "fails"}, {}):
        alerts.settle(daemon.service, ["drift", "webhook"], raised)
        daemon.catch_up()
    assert receiver.events("alert.", "subject") == [("alert.began", "R"), ("alert.ended", "R")]
    assert other.events("alert.", "subject") == [
        (kind, subject) for kind in ("alert.began", "alert.ended") for subject in ("R", "webhook:shop")
    ]


def test_an_idle_daemon_writes_nothing(ctl, clock, start, hook):
    ctl.load(fixed([5]))
    daemon, commits = start(ctl, hook), []
    ctl.book("a", "R", "1")
    daemon.catch_up()
    event.listen(daemon.service.database._writer, "commit", commits.append)
    for _ in range(3):
        clock.advance(seconds=40)
        assert all(poll() for poll in daemon.polls.values())
    assert commits == []
    ctl.book("b", "R", "1")
    assert commits


def test_a_calendar_is_not_sent_for_the_last_digits_of_its_bid_prices(ctl, clock, start, receiver, hook):
    ctl.load(nights([7] * 15, price_step=50))
    daemon = start(ctl, hook)
    daemon.catch_up()
    clock.advance(seconds=40)
    ctl.book("a", night(0))
    daemon.catch_up()
    assert [row["resource"] for row in receiver.rows()[15:]] == [night(0)]
    assert [held == row for held, row in zip(receiver.rates(), ctl.rates(), strict=True)] == [True] + [
        False
    ] * 14
    for _ in range(12):
        clock.advance(minutes=4)
        daemon.catch_up()
        bid_prices = [row["bid_price"] for row in ctl.rates()]
        assert [row["bid_price"] for row in receiver.rates()] == pytest.approx(bid_prices, abs=0.01001)
    clock.advance(days=1)
    daemon.catch_up()
    assert receiver.rates() == ctl.rates()


def test_no_connection_is_held_while_a_receiver_answers(ctl, start, receiver, hook):
    ctl.load(fixed([5]))
    database, held = ctl._service.database, []
    receiver.behave = lambda: (
        held.append(database._reader.pool.checkedout() + database._writer.pool.checkedout()) or 204
    )
    start(ctl, hook).catch_up()
    assert held == [0]


def test_a_new_password_in_its_url_costs_a_receiver_no_waiting_booking(ctl, start, receiver):
    def hook(password):
        return {
            "url": receiver.url.replace("://", f"://inn:{password}@"),
            "secret": SECRET,
            "events": "bookings",
        }

    ctl.load(fixed([5], resource="F"))
    daemon = start(ctl, hook("old"))
    daemon.catch_up()
    receiver.behave = lambda: 401
    ctl.book("b1", "F", "1")
    daemon.turn()
    (before,) = ctl.webhooks()
    assert before["events_waiting"] == 1
    start(ctl, hook("new"))
    assert ctl.webhooks() == [before]
