"""What a real pretix cannot be made to do on demand."""

import json
import threading
import time
from contextlib import suppress
from copy import deepcopy
from datetime import UTC, datetime, timedelta

import pytest

from controller.connectors.pretix import attachment
from controller.connectors.pretix.shop import api
from controller.errors import BookctlError, InvalidInput, Unavailable
from controller.inventory.model.units import SECOND, to_iso
from controller.settings import load_settings
from tests.connectors.pretix.imitation import TOKEN
from tests.connectors.pretix.test_prices import price
from tests.support import bookctl, eventually

pytestmark = pytest.mark.slow


def once(imitation, method, ending, act, after=0):
    """Have `act(serve)` answer one request, the first of its kind after so many."""
    seen = []

    def fault(asked, path, serve):
        if asked == method and ending in path:
            seen.append(path)
            return act(serve) if len(seen) == after + 1 else None
        return None

    imitation.faults.append(fault)


def lose_reply(serve):
    serve()
    return "lost"


def backdate(imitation, theatre, step=1):
    """Make every order an hour old, `step` seconds apart."""
    orders = imitation.tables[theatre.slug, "orders"].values()
    began = datetime.now(UTC) - timedelta(hours=1)
    for number, order in enumerate(orders):
        order["last_modified"] = (began + timedelta(seconds=number * step)).isoformat()


@pytest.fixture
def many_orders(theatre):
    """Orders for a past date, which reconciling would not find if they were skipped."""
    date = theatre.add_date(-10, size=None)
    return [theatre.order(date, "Full") for _ in range(120)]


@pytest.mark.parametrize("step", [0, 1])
def test_every_page_is_read_even_if_all_changed_at_one_instant(imitation, theatre, follow, many_orders, step):
    backdate(imitation, theatre, step)
    assert len(follow(theatre).history()) == 120


@pytest.mark.parametrize(("step", "after"), [(1, 1), (0, 2), (0, 3)])
def test_an_order_that_changes_between_pages_hides_no_other(
    imitation, theatre, follow, many_orders, step, after
):
    backdate(imitation, theatre, step)
    once(
        imitation,
        "GET",
        "orders",
        lambda serve: theatre.act(many_orders[0], "mark_canceled") and serve(),
        after=after,
    )
    assert len(follow(theatre).history()) == 120


def test_an_import_that_fails_part_way_goes_on_where_it_was(imitation, theatre, follow, many_orders):
    backdate(imitation, theatre)
    once(imitation, "GET", "orders", lambda _: (500, None), after=2)
    job = follow(theatre, settle=False)
    job.follower._api.wait = lambda _: None
    with pytest.raises(Unavailable, match="500"):
        job.poll()
    imitation.requests.clear()
    job.restart()
    job.settle()
    assert (len(job.history()), sum("orders" in path for _, path in imitation.requests)) == (120, 1)


def test_an_order_that_commits_very_late_is_found_by_reconciling(imitation, theatre, follow):
    date = theatre.add_date()
    job = follow(theatre)
    theatre.order(date, "Full")
    backdate(imitation, theatre)
    job.settle()
    assert (job.ctl.show(theatre.resource())["sold"], job.alerts()) == (1, {})


def test_a_shop_restored_from_a_backup_is_matched_even_where_the_total_is_the_same(
    imitation, theatre, follow
):
    even, short = theatre.add_date(10), theatre.add_date(11)
    saver = theatre.order(even, "Saver")
    backdate(imitation, theatre)
    backup, job = deepcopy(imitation.tables[theatre.slug, "orders"]), follow(theatre)
    theatre.act(saver, "mark_canceled")
    assert theatre.order(even, "Full")
    assert theatre.order(short, "Full")
    job.settle()
    imitation.tables[theatre.slug, "orders"] = backup
    for _ in range(4):
        job.poll()
    assert job.classes(theatre.resource(10)) == {"Full": 0, "Reduced": 0, "Saver": 1}
    assert (job.ctl.show(theatre.resource(11))["sold"], job.alerts()) == (0, {})


def test_a_count_that_no_order_explains_is_an_alert_and_is_not_read_again_each_time(
    imitation, theatre, follow
):
    theatre.add_date()
    imitation.faults.append(
        lambda _, path, __: "availab" in path and (200, {"paid_orders": 2, "pending_orders": 0})
    )
    job = follow(theatre)
    imitation.requests.clear()
    job.poll()
    assert job.alerts() == {"pretix_drift": "pretix counts 2 tickets, and its orders give the controller 0"}
    assert sum("orders" in path for _, path in imitation.requests) == 1
    imitation.faults.clear()
    job.poll()
    assert job.alerts() == {}


def test_a_date_is_not_taken_for_deleted_when_a_page_shifts(imitation, theatre, follow):
    dates = [theatre.add_date(days) for days in range(5, 57)]
    once(
        imitation,
        "GET",
        "subevents",
        lambda serve: theatre.send("DELETE", f"subevents/{dates[0]}/") or serve(),
        1,
    )
    job = follow(theatre, settle=False, more="shadow = true")
    job.poll()
    assert [each["id"] for each in job.ctl.resources()] == [theatre.resource(days) for days in range(6, 57)]
    imitation.requests.clear()
    for _ in range(6):
        job.poll()
    assert len(imitation.requests) <= 6 * 9


@pytest.mark.parametrize("status", [409, 429])
def test_retry_after_is_waited_for(imitation, theatre, follow, status):
    date = theatre.add_date()
    once(imitation, "POST", "quotas", lambda _: (status, {}, {"Retry-After": "77"}))
    job, waits = follow(theatre, settle=False), []
    job.follower._api.wait = waits.append
    job.settle()
    assert (max(waits), len(theatre.ours(date))) == (77, 2)


def test_nothing_is_written_for_a_shop_that_is_up_to_date(imitation, theatre, follow):
    date = theatre.add_date()
    job = follow(theatre)
    job.expect(theatre.resource(), Full=4)
    job.settle()
    imitation.requests.clear()
    theatre.order(date, "Saver")
    job.restart()
    job.settle()
    assert imitation.writes() == []


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        ((302, None, {"Location": "/api/v1/organizers/playhouse/events/moved/"}), "a redirect"),
        ((200, "<html>"), "not what pretix sends"),
        ((400, {"detail": f"bad {TOKEN} \x1b"}), "400"),
        ((503, None), "503"),
    ],
)
def test_a_strange_answer_is_an_error_that_holds_no_secret(imitation, theatre, follow, reply, said):
    imitation.faults.append(lambda *_: reply)
    with pytest.raises(BookctlError, match=said) as failure:
        follow(theatre)
    assert len(imitation.requests) == 1
    assert TOKEN not in str(failure.value)


def test_a_shop_that_hangs_is_given_up_on(imitation, theatre, follow, monkeypatch):
    monkeypatch.setattr(api, "TIMEOUT_SECONDS", 0.05)
    over = threading.Event()
    imitation.faults.append(lambda *_: over.wait(60) and "lost")
    with pytest.raises(Unavailable, match="Timeout"):
        follow(theatre)
    over.set()


def test_no_quota_is_made_while_an_unanswered_write_may_still_make_it(imitation, theatre, follow):
    date, late = theatre.add_date(), []
    once(imitation, "POST", "quotas", lambda serve: late.append(serve) or "lost")
    job = follow(theatre, settle=False)
    stopped, skipped = job.service.clock(), 0
    job.service.clock = lambda: stopped + skipped
    job.restart()
    job.follower._api.wait = lambda _: None
    with pytest.raises(Unavailable):
        job.poll()
    job.restart()
    assert (job.poll(), theatre.ours(date)) == (False, [])
    late[0]()
    skipped = 10**8
    job.settle()
    assert theatre.ours(date) == [(10, "Reduced", "Saver"), (10, "Saver")]
    assert [method for method, _ in imitation.writes()] == ["POST", "POST"]


def test_a_price_whose_reply_is_lost_is_still_known_as_ours(imitation, theatre, follow, monkeypatch):
    monkeypatch.setattr(attachment, "TIMEOUT_SECONDS", 0)
    theatre.add_date()
    before, job = theatre.everything(), follow(theatre)
    job.follower._api.wait = lambda _: None
    once(imitation, "PATCH", "subevents", lose_reply)
    with pytest.raises(Unavailable):
        price(job, theatre.resource())
    job.restart()
    job.settle()
    assert job.classes(theatre.resource(), "fare") == {"Full": 60, "Reduced": 40, "Saver": 25}
    once(imitation, "PATCH", "subevents", lose_reply)
    with pytest.raises(Unavailable):
        job.ctl.detach_pretix()
    job.ctl.detach_pretix()
    assert theatre.everything() == before


def test_an_edit_made_after_the_shop_was_read_is_not_undone(imitation, theatre, follow):
    date = theatre.add_date()
    job = follow(theatre, settle=False)
    hall = f"quotas/{theatre.halls[date]}/"
    once(
        imitation,
        "GET",
        "orders",
        lambda serve: theatre.patch(hall, items=[theatre.items["Full"]]) and serve(),
    )
    job.settle()
    assert imitation.writes() == []


def test_a_closure_does_not_wait_behind_the_limits_of_other_dates(imitation, theatre, follow):
    *_, last = (theatre.add_date(days) for days in range(5, 30))
    job = follow(theatre, settle=False)
    assert not job.poll()
    job.ctl.withdraw(theatre.resource(29), reason="flood")
    job.poll()
    assert theatre.ours(last) == [(0, "Full", "Reduced", "Saver")]


def test_a_token_that_may_only_read_gets_an_alert_and_orders_are_still_followed(imitation, theatre, follow):
    theatre.order(theatre.add_date(), "Full")
    imitation.faults.append(lambda method, *_: {"POST": (403, {}), "OPTIONS": (200, {})}.get(method))
    job = follow(theatre, settle=False, events=["misspelt", theatre.slug])
    assert not job.poll()
    assert (set(job.alerts()), job.ctl.show(theatre.resource())["sold"]) == (
        {"pretix_not_written", "pretix_event"},
        1,
    )
    assert "may not change products and quotas" in bookctl("--config", job.config, "doctor", code=1).stdout


@pytest.mark.parametrize(
    "given",
    [
        {"url": "https://me:hunter2@shop"},
        {"url": "shop"},
        {"url": "https://shop:99999"},
        {"token": "hunter2\nx"},
        {"events": ["../x"]},
        {"events": []},
    ],
)
def test_unusable_settings_are_refused_without_quoting_a_secret(given):
    good = {"url": "https://shop", "token": "hunter2", "organizer": "o", "events": ["e"]}
    assert "hunter2" not in repr(load_settings(pretix=good))
    with pytest.raises(InvalidInput, match=next(iter(given))) as failure:
        load_settings(pretix=good | given)
    assert "hunter2" not in str(failure.value)


def test_two_daemons_write_each_quota_once_and_detaching_waits_for_a_write(
    imitation, theatre, start_daemon, sqlite_url
):
    dates = [theatre.add_date(days) for days in (10, 11, 12)]
    before, is_writing = theatre.everything(), threading.Event()
    once(imitation, "POST", "quotas", lambda serve: is_writing.set() or time.sleep(1) or serve(), after=6)
    shop = json.dumps(theatre.settings | {"poll_seconds": 0.1})
    daemons = [start_daemon(sqlite_url, BOOKCTL_PRETIX=shop, BOOKCTL_LOG_LEVEL="debug") for _ in range(2)]
    eventually(lambda: all(len(theatre.ours(date)) == 2 for date in dates))
    assert len(imitation.writes()) == 6
    eventually(
        lambda: 'bookctl_connector_lag_seconds{job_name="pretix"}' in daemons[1].http.get("/metrics").text
    )
    theatre.add_date(13)
    assert is_writing.wait(60)
    assert "misspelt" in daemons[1].http.post("/v1/pretix/detach", json={"forget": ["misspelt"]}).text
    assert daemons[1].http.post("/v1/pretix/detach", json={}).json()["quotas_removed"] >= 7
    seen = len(imitation.requests)
    eventually(lambda: len(imitation.requests) > seen + 30)
    assert theatre.listed("quotas")[:-1] == before["quotas"]
    assert daemons[0].http.get("/v1/pretix").json()["mode"] == "detached"
    assert all(TOKEN not in each.log.read_text() for each in daemons)


@pytest.mark.parametrize(("status", "kind"), [(500, ""), (502, "orders"), (504, "orders")])
def test_a_server_error_on_one_event_holds_up_no_other(imitation, open_theatre, follow, status, kind):
    broken, sound = open_theatre(), open_theatre()
    dates = [each.add_date() for each in (broken, sound)]
    broken.order(dates[0], "Full")
    imitation.faults.append(lambda _, path, __: path.startswith(f"{broken.slug}/{kind}") and (status, None))
    job = follow(broken, settle=False, events=[broken.slug, sound.slug])
    assert not job.poll()
    assert (broken.ours(dates[0]), len(sound.ours(dates[1]))) == ([], 2)
    assert list(job.alerts()) == ["pretix_event"]
    assert str(status) in job.alerts()["pretix_event"]
    assert "1 of 1 date" in bookctl("--config", job.config, "doctor", code=1).stdout
    imitation.faults.clear()
    job.settle()
    assert (job.ctl.show(broken.resource())["sold"], len(broken.ours(dates[0])), job.alerts()) == (1, 2, {})


def test_a_quota_that_was_made_despite_a_server_error_is_not_made_again(imitation, open_theatre, follow):
    theatre, other = open_theatre(), open_theatre()
    date = theatre.add_date()
    once(imitation, "POST", "quotas", lambda serve: serve() and (500, None))
    follow(theatre, events=[theatre.slug, other.slug])
    assert theatre.ours(date) == [(10, "Reduced", "Saver"), (10, "Saver")]
    assert [method for method, _ in imitation.writes()] == ["POST", "POST"]


def test_the_wait_after_a_daemon_died_amid_a_write_is_logged_once(theatre, follow, caplog):
    date, job = theatre.add_date(), follow(theatre, settle=False)
    now = killed_at = job.service.clock()
    job.service.clock = lambda: now
    with suppress(api.NoReply), attachment.announced_write(job.service, "POST"):
        raise api.NoReply("it leaves on record what a killed daemon does")
    job.restart()
    with caplog.at_level("INFO"):
        assert (job.poll(), job.poll(), theatre.ours(date)) == (False, False, [])
    assert caplog.text.count(f"no quota is created until {to_iso(killed_at + 20 * SECOND)}") == 1
    now += 20 * SECOND
    job.settle()
    assert len(theatre.ours(date)) == 2
