import json

import pytest

from controller import Controller
from tests.connectors.notifications.receivers import PASSWORD, TOKEN
from tests.support import FAR_OFF, eventually, fixed, sql

pytestmark = pytest.mark.slow


def oversell(ctl, resource):
    ctl.load(fixed([5], resource=resource, departs_at=FAR_OFF))
    ctl.book(f"on {resource}", resource, "1", quantity=5)
    ctl.load(fixed([3], resource=resource, departs_at=FAR_OFF))


def test_each_alert_is_mailed_once_by_two_daemons_though_the_sender_is_killed(
    sqlite_url, start_daemon, mailbox, chat
):
    """The chat server hangs, then fails and then works, and none of that delays or repeats a mail."""
    chat.is_awake.clear()
    chat.status = 500
    variables = {
        "BOOKCTL_ALERTS__NOTIFY": json.dumps([chat.url, mailbox.url()]),
        "BOOKCTL_ALERTS__HOUSE": "Inn",
        "BOOKCTL_ALERTS__SUMMARY_AT": "00:00",
        "BOOKCTL_LOG_LEVEL": "debug",
    }
    daemons = [start_daemon(sqlite_url, **variables) for _ in range(2)]

    def mailed(words):
        return [mail for mail in mailbox.mails if words in mail.get_content().splitlines()]

    def job(daemon, scheme):
        jobs = daemon.http.get("/v1/status").json()["jobs"]
        return next(own | {"name": name} for name, own in jobs.items() if name.startswith(f"notify:{scheme}"))

    with Controller(sqlite_url) as ctl:
        oversell(ctl, "R")
        eventually(lambda: mailed("Oversold") and chat.tries)
        chat.is_awake.set()
        eventually(lambda: mailed("Notifications failing"))
        # A kill between the server's reply and the record of it would repeat that mail.
        unrecorded = "SELECT id FROM bookctl_connector_records WHERE owner LIKE 'alerts:notify:mailto%'"
        eventually(lambda: not sql(sqlite_url, f"{unrecorded} AND data NOT LIKE '%beginning_told%'"))
        holder = job(daemons[0], "mailto")["holder"]
        (sender,) = [each for each in daemons if str(each.process.pid) in holder.split(":")]
        (survivor,) = [each for each in daemons if each is not sender]
        sender.process.kill()
        eventually(lambda: job(survivor, "mailto")["holder"] not in (None, holder))
        eventually(
            lambda: job(survivor, "json")["holder"] not in (None, holder) and job(survivor, "json")["error"]
        )
        pages = [survivor.http.get(path).text for path in ("/console/health", "/metrics", "/v1/alerts")]
        assert "Notifying entry 1 (json)" in pages[0]
        assert f'bookctl_connector_lag_seconds{{job_name="{job(survivor, "mailto")["name"]}"}}' in pages[1]
        chat.status = 200
        ctl.cancel("on R")
        eventually(lambda: mailed("Ended: Oversold") and mailed("Ended: Notifications failing"))

    for heading in ("Oversold", "Notifications failing", "Ended: Oversold", "Ended: Notifications failing"):
        assert len(mailed(heading)) == 1, mailbox.subjects
    summaries = [subject.partition(",")[0] for subject in mailbox.subjects if "summary" in subject]
    assert 0 < len(summaries) == len(set(summaries))
    assert not any("Notifications" in title for title in chat.titles)

    results = survivor.http.post("/v1/notifications/test").json()["destinations"]
    assert [each["sent"] for each in results] == [True, True]
    assert survivor.http.get("/v1/notifications/summary").json()["subject"].startswith("Inn: summary for")
    stored = [
        sql(sqlite_url, f"SELECT * FROM bookctl_{name}") for name in ("connector_records", "leases", "alerts")
    ]
    everything = str([pages, stored, [each.log.read_text() for each in daemons]])
    assert PASSWORD not in everything
    assert TOKEN not in everything
