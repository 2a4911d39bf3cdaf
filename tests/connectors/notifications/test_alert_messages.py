from random import Random

import pytest

from controller.connectors.notifications import notifier, sending
from controller.connectors.notifications.connector import CONNECTOR
from controller.errors import BookctlError, Unavailable
from controller.store.queries import leases
from tests.connectors.notifications.receivers import PASSWORD
from tests.support import fixed

NIGHT = "double:2027-08-14"


def test_an_alert_is_mailed_once_as_it_begins_and_once_as_it_ends_across_restarts(rig, mailbox, database_url):
    first = rig(mailbox.url(), database=database_url, timezone="Europe/Lisbon")
    first.stand(NIGHT)
    first.run(4)
    first.stand(NIGHT, message="26 sold against a sellable capacity of 24")
    second = rig(mailbox.url(), database=database_url, timezone="Europe/Paris")
    second.run(120, step=60)
    second.stand()
    second.run(120, step=30)
    assert mailbox.subjects == [
        f"Inn: Oversold, Sat 14 Aug 2027, {NIGHT}",
        f"Inn: Ended: Oversold, Sat 14 Aug 2027, {NIGHT}",
    ]
    began, ended = (mail.get_content().splitlines() for mail in mailbox.mails)
    assert began == [
        "Oversold",
        f"- Sat 14 Aug 2027, {NIGHT}: 25 sold against a sellable capacity of 24 (since 00:00 on 1 Jan).",
        "What to do: Stop selling what is oversold, and move a booking or find more room.",
    ]
    assert ended[1].endswith("ended at 01:02 on 1 Jan. It began at 01:00 on 1 Jan.")


def test_a_new_order_or_password_repeats_nothing_and_a_new_entry_gets_what_stands(rig, mailbox, chat):
    first = rig(mailbox.url(password="old"))
    first.stand(NIGHT)
    first.run(4)
    assert first.errors == [
        "alerts.notify, entry 1 (mailto): the mail server refused the sign-in, with code 535"
    ]
    rig(mailbox.url(password=PASSWORD)).run(1)
    third = rig(chat.url, mailbox.url(), chat.url)
    third.run(2)
    assert (len(mailbox.mails), len(chat.posts), third.errors) == (1, 1, [])
    assert third.jobs[1].name == first.jobs[0].name


@pytest.mark.parametrize(("days_away", "messages"), [(6, 1), (8, 2)])
def test_a_destination_that_has_left_the_settings_is_forgotten_after_a_week(
    rig, chat, clock, days_away, messages
):
    daemon = rig(chat.url)
    now = daemon.service.clock()
    daemon.service.transact(
        lambda connection: leases.take(connection, daemon.jobs[0].name, "gone", now, now, {})
    )
    daemon.stand(NIGHT)
    daemon.run(3, step=3)
    clock.advance(days=days_away)
    CONNECTOR.tidy(rig().service)
    rig(chat.url).run(1)
    assert len(chat.posts) == messages


def test_a_burst_that_takes_twenty_seconds_is_one_short_message(rig, chat):
    daemon = rig(chat.url)
    for count in range(100, 501, 100):
        daemon.stand(*(f"flight {n}" for n in range(count)), kind="pace", message="far ahead")
        daemon.run(5, step=5)
    daemon.stand("suite:2027-02-01", "double:2027-03-01")
    daemon.run(60, step=10)
    assert chat.titles == ["Inn: Oversold (2), and 500 other changes"]
    lines = chat.posts[0]["message"].splitlines()
    assert "suite" in lines[1]
    assert (lines[5], lines[-2]) == ("Far off pace (500)", "- and 495 more, which `bookctl alerts` lists")
    assert len(lines) == 13


def test_alerts_that_never_stop_coming_are_sent_but_do_not_flood(rig, chat):
    daemon = rig(chat.url)
    for count in range(1, 31):
        daemon.stand(*map(str, range(count)))
        daemon.run(1)
    assert chat.titles == ["Inn: Oversold (30)"]
    for count in range(31, 71):
        daemon.stand(*map(str, range(count)))
        daemon.run(15, step=15)
    assert len(chat.posts) == 21


def test_a_flapping_alert_is_told_three_times_and_then_only_when_it_has_settled(rig, chat):
    daemon = rig(chat.url)
    for _ in range(20):
        daemon.stand(NIGHT)
        daemon.run(300, step=150)
        daemon.stand()
        daemon.run(300, step=150)
    assert [post["type"] for post in chat.posts] == ["warning", "success", "warning", "success", "warning"]
    assert "keeps coming and going" in chat.posts[-1]["message"]
    daemon.run(1800, step=600)
    daemon.run(7200, step=3600)
    for standing in ([NIGHT], []):
        daemon.stand(*standing)
        daemon.run(10, step=5)
    assert [post["type"] for post in chat.posts[5:]] == ["success", "warning", "success"]


def test_a_destination_that_was_down_is_tried_ever_less_often_and_learns_what_it_missed(rig, chat, mailbox):
    daemon, chat.status = rig(chat.url, mailbox.url()), 500
    daemon.stand(NIGHT)
    daemon.run(3 + 2 + 4 + 8 + 15)
    assert (chat.tries, len(mailbox.mails)) == (4, 1)
    assert daemon.errors == ["alerts.notify, entry 1 (json): the server answered with status 500"]
    daemon.stand()
    daemon.run(3000, step=300)
    assert chat.tries == 4 + 10
    daemon.stand(daemon.jobs[0].name, kind="notify")
    chat.status = 200
    daemon.run(600, step=300)
    assert chat.titles == [f"Inn: Came and went: Oversold, Sat 14 Aug 2027, {NIGHT}"]
    assert "25 sold" in chat.posts[0]["message"]
    assert mailbox.subjects[2:] == ["Inn: Notifications failing"]
    assert daemon.errors == []


def test_a_hung_server_is_given_up_on(rig, chat, monkeypatch):
    monkeypatch.setattr(sending, "TIMEOUT_SECONDS", 0.2)
    daemon = rig(chat.url)
    chat.is_awake.clear()
    daemon.stand(NIGHT)
    daemon.run(3, step=3)
    assert daemon.errors == ["alerts.notify, entry 1 (json): no answer came in 0.2 s"]


def test_a_redirect_is_not_followed(rig, chat):
    daemon, chat.status = rig(chat.url), 307
    daemon.stand(NIGHT)
    daemon.run(3, step=3)
    assert (chat.tries, len(daemon.errors)) == (1, 1)


@pytest.mark.parametrize(
    "to", ["owner@inn.example,gone@inn.example", "owner@inn.example&cc=gone@inn.example"]
)
def test_a_refused_recipient_does_not_repeat_the_mail_to_another(rig, mailbox, to):
    daemon = rig(mailbox.url(to))
    daemon.stand(NIGHT)
    daemon.run(900, step=300)
    assert len(mailbox.mails) == 1
    assert "only some of its recipients" in daemon.errors[0]


def test_a_mail_that_nobody_got_is_tried_again(rig, mailbox):
    daemon = rig(mailbox.url("gone@inn.example"))
    daemon.stand(NIGHT)
    daemon.run(3, step=3)
    assert daemon.errors == [
        "alerts.notify, entry 1 (mailto): the mail server refused the message, with code 550"
    ]


def test_a_database_that_is_busy_just_after_sending_causes_no_repeat(rig, chat, monkeypatch):
    daemon, faults = rig(chat.url), [Unavailable("busy")]
    transact = daemon.service.transact

    def busy_once(work):
        if chat.posts and faults:
            raise faults.pop()
        return transact(work)

    monkeypatch.setattr(daemon.service, "transact", busy_once)
    monkeypatch.setattr(notifier.time, "sleep", lambda _: None)
    daemon.stand(NIGHT)
    daemon.run(20, step=5)
    assert (len(chat.posts), faults) == (1, [])


def test_users_text_stays_text(rig, mailbox, chat):
    name = "Süd <b>x</b> @everyone <!here> [a](b) =?utf-8?q?hidden?="
    urls = mailbox.url(), mailbox.url() + "&format=html", chat.url, chat.url + "&format=markdown"
    daemon = rig(*urls, house="Inn\r\nBcc: other@inn.example")
    daemon.stand(name, message="one\nWhat to do: two")
    daemon.run(3, step=3)
    plain, html = mailbox.mails
    assert plain["Bcc"] is None
    assert plain["Subject"].replace("\u200b", "") == f"Inn Bcc: other@inn.example: Oversold, {name}"
    assert f"- {name}: one What to do: two" in plain.get_content()
    assert "&lt;b&gt;x&lt;/b&gt;" in html.get_body(["html"]).get_content()
    text, markdown = (post["message"] for post in chat.posts)
    assert name in text.replace("\u200b", "")
    assert not any(markup in text + chat.titles[0] for markup in ("@everyone", "<!here>", "[a](b)"))
    assert r"\<b\>x" in markdown


def test_an_end_says_what_is_still_in_force_and_whether_the_date_merely_went_off_sale(rig, chat, ctl, clock):
    ctl.load(fixed([5], resource="tonight", departs_at="2027-01-01T09:00"))
    ctl.load(fixed([5], resource="mended", departs_at="2027-02-01T09:00"))
    daemon = rig(chat.url)
    daemon.stand("tonight", "mended", NIGHT)
    daemon.run(3, step=3)
    clock.advance(days=1)
    daemon.stand(NIGHT)
    daemon.run(6, step=3)
    _, mended, tonight, _, last = chat.posts[1]["message"].splitlines()
    assert ("no longer on sale" in mended, "no longer on sale" in tonight) == (False, True)
    assert last == "Still in force: Oversold (1)."


@pytest.mark.parametrize("seed", range(3))
def test_the_last_word_on_a_flapping_alert_is_true_though_clocks_and_the_server_falter(
    rig, chat, clock, seed
):
    daemon, random = rig(chat.url), Random(seed)
    for stands in (True, False, True):
        for _ in range(8):
            chat.status = random.choice([200, 500])
            clock.advance(seconds=random.choice([-400, 0, 5]))
            daemon.stand(*random.choice([[], [NIGHT]]))
            daemon.run(100, step=100)
        chat.status = 200
        daemon.stand(*[NIGHT] * stands)
        daemon.run(4500, step=1500)
        assert chat.posts[-1]["type"] == ("warning" if stands else "success")


def test_a_daemon_that_is_stopping_does_not_wait_long_for_a_hung_server(rig, chat, clock, monkeypatch):
    monkeypatch.setattr(sending, "_SECONDS_WHEN_STOPPING", 0.1)
    daemon = rig(chat.url)
    chat.is_awake.clear()
    daemon.stand(NIGHT)
    clock.advance(seconds=3)
    with pytest.raises(BookctlError, match=r"no answer came in 0\.1 s"):
        daemon.jobs[0].begin(daemon.service, lambda: True)()
