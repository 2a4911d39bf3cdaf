from datetime import UTC, datetime

import pytest

from controller.service.catalogue import house
from tests.support import bookctl, bookctl_json, inventory


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        # Paris skips 02:30 on 28 March 2027, and has it twice on 31 October.
        (datetime(2027, 3, 27, tzinfo=UTC), ["27 01:30", "28 01:30", "29 00:30"]),
        (datetime(2027, 10, 30, tzinfo=UTC), ["30 00:30", "31 00:30", "01 01:30"]),
    ],
)
def test_the_summary_goes_once_a_day_through_a_clock_change(rig, chat, clock, start, expected):
    daemon, sent = rig(chat.url, timezone="Europe/Paris", summary_at="2:30"), []
    clock.now = start
    for _ in range(3):
        for seconds in [1800] * 6 + [6 * 3600] * 3 + [3 * 3600]:
            daemon.run(seconds, step=seconds)
            sent += [f"{clock.now:%d %H:%M}"] * (len(chat.posts) - len(sent))
    assert sent == expected


def test_a_late_daemon_sends_only_todays_summary_and_another_does_not_repeat_it(rig, chat, clock):
    rig(chat.url, summary_at="07:30").run(8 * 3600, step=8 * 3600)
    clock.advance(days=3, hours=6)
    for _ in range(2):
        rig(chat.url, summary_at="07:30").run(1)
    assert chat.titles == ["Inn: summary for Fri 1 Jan 2027", "Inn: summary for Mon 4 Jan 2027"]


def test_a_summary_that_fails_is_tried_again(rig, chat):
    daemon, chat.status = rig(chat.url, summary_at="00:00"), 503
    daemon.run(1)
    chat.status = 200
    daemon.run(5)
    assert (chat.tries, len(chat.posts)) == (2, 1)


def test_what_is_sent_is_the_preview_and_has_the_books(rig, chat, ctl):
    rows = {"departs_at": "2027-02-01T09:00", "series": "ferry", "method": "fixed", "limit": 10}
    ctl.load(inventory(10, [50], "ferry:2027-02-01", **rows))
    ctl.book("b1", "ferry:2027-02-01", "1", quantity=4)
    daemon = rig(chat.url, summary_at="00:00")
    daemon.stand("ferry", kind="old_history")
    daemon.run(1)
    assert chat.posts[0]["message"] == ctl.preview_summary()["text"]
    assert chat.posts[0]["message"].splitlines() == [
        "Alerts in force: The last import is old (1).",
        "",
        "No departure needs a decision.",
        "",
        "The next 90 days",
        "On the books: 4 seats for 200.",
        "Load factor: 40% so far.",
        "",
        "Since yesterday began: 1 new booking (4 seats for 200) and 0 cancellations.",
        "Moved most: Mon 1 Feb 2027 (+4).",
    ]


def test_the_summary_leads_with_what_to_decide(ctl):
    for day in ("2027-02-01", "2027-02-02", "2027-03-01"):
        ctl.load(inventory(10, [50], f"ferry:{day}", departs_at=f"{day}T09:00", series="ferry", mean=5, sd=1))
        ctl.book(day, f"ferry:{day}", "1", quantity=4)
        ctl.update(f"ferry:{day}", capacity=3)
    preview = ctl.preview_summary()
    assert preview["subject"].endswith("with 2 decisions to make")
    several, one = preview["text"].splitlines()[3:5]
    assert several.startswith("- ferry, Mon 1 Feb 2027 to Tue 2 Feb 2027: ")
    assert one.startswith("- ferry: Mon 1 Mar 2027 is oversold by 1 seat, with 4 booked. Stop selling it")


def test_a_house_too_large_for_the_consoles_first_page_gets_only_its_alerts(ctl, monkeypatch):
    ctl.load(inventory(10, [50], method="fixed", limit=10))
    monkeypatch.setattr(house, "MOST_SUMMED", 0)
    assert "one series at a time" in ctl.preview_summary()["text"]


def test_the_command_previews_the_summary():
    preview = bookctl_json("notify", "summary")
    assert preview["subject"].startswith("Booking Controller: summary for ")
    assert preview["text"] in bookctl("notify", "summary").stdout
