"""Daemon processes, with the manual's receiver and with one that fails at random."""

import json
import os
import random
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from controller import Controller
from tests.connectors.webhooks.receiver import SECRET
from tests.servers import free_port
from tests.support import ROOT, bookctl, bookctl_json, eventually, fixed

pytestmark = pytest.mark.slow

DATES = [f"Room:2999-01-{day:02}" for day in range(1, 9)]


def rooms():
    priced = {"capacity": 6, "method": "price", "class": "rate", "fare": 100, "mean": 8}
    return [{"resource": key, "departs_at": f"{key[5:]}T23:59:59"} | priced for key in DATES]


@pytest.fixture
def impatient(tmp_path):
    """Variables that shorten a daemon's timeout and back-off, so that a run has many failures in a few seconds."""
    (tmp_path / "sitecustomize.py").write_text(
        "from controller.connectors.webhooks import sender, transport\n"
        "transport.TIMEOUT_SECONDS, sender.FIRST_WAIT, sender.LONGEST_WAIT = 0.3, 1, 1000\n"
    )
    return {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)]), "BOOKCTL_LEASE_SECONDS": "1"}


def test_a_receiver_that_fails_at_random_ends_with_every_rate_and_booking(
    sqlite_url, start_daemon, receiver, hook, impatient
):
    dice, faults = random.Random(17), random.Random(71)
    ways = [204] * 8 + [500, 500, "hang_up", "hang", "drip", "apply_and_fail", "apply_and_hang", "apply_late"]
    receiver.behave = lambda: faults.choice(ways)
    variables = impatient | {"BOOKCTL_WEBHOOKS": json.dumps([hook])}
    with Controller(sqlite_url) as ctl:
        ctl.load(rooms())
        booked = []

        def trade(steps):
            for _ in range(steps):
                key, roll = f"b{dice.getrandbits(32)}", dice.random()
                if roll < 0.6 or not booked:
                    if (
                        ctl.book(key, dice.choice(DATES), quantity=dice.randint(1, 3))["decision"]
                        == "accepted"
                    ):
                        booked.append(key)
                elif roll < 0.85:
                    ctl.cancel(booked.pop(dice.randrange(len(booked))))
                else:
                    ctl.override("min-stay", dice.choice(DATES), nights=2, author="ana", reason="test")

        def trade_until_sent_more():
            tries = len(receiver.tries)
            trade(8)
            eventually(lambda: len(receiver.tries) > tries + 5)

        def kill(daemon):
            daemon.process.kill()
            daemon.process.wait()

        first = start_daemon(sqlite_url, **variables)
        trade_until_sent_more()
        second = start_daemon(sqlite_url, **variables)
        trade_until_sent_more()
        kill(first)
        trade_until_sent_more()
        kill(second)
        trade(8)
        start_daemon(sqlite_url, **variables)

        journal = [(each["seq"], each["booking"]) for each in ctl.history() if each["booking"]]

        def heard():
            found = [each["data"] for each in receiver.taken() if each["type"].startswith("booking.")]
            return [(each["seq"], each["booking"]) for each in found]

        def is_settled():
            shown = bookctl_json("rates", "--database-url", sqlite_url)["rates"]
            return heard() == journal and receiver.rates() == shown

        eventually(lambda: len(heard()) >= len(journal), 120)
        eventually(is_settled)
        receiver.close()  # The tries that were left hanging are applied now, long after they were replaced.
        assert is_settled()
    assert len(journal) > 20
    assert len(receiver.applied) > len(receiver.taken())
    assert receiver.forged == []
    pairs = {(each.headers["webhook-id"], each.body) for each in receiver.tries}
    assert len(pairs) == len({key for key, _ in pairs}) == len({body for _, body in pairs})


def test_a_hanging_receiver_delays_nothing_and_its_secrets_are_shown_nowhere(
    sqlite_url, start_daemon, open_receiver, receiver, hook
):
    stuck, broken = open_receiver(), open_receiver()
    stuck.behave, broken.behave = lambda: "hang", lambda: 500
    hooks = [
        hook,
        {"name": "stuck", "url": stuck.url, "secret": SECRET},
        {"name": "broken", "url": broken.url.replace("//", "//hush:hush@") + "/hush?hush", "secret": SECRET},
    ]
    with Controller(sqlite_url) as ctl:
        ctl.load(fixed([5], departs_at="2999-01-01"))
    daemon = start_daemon(sqlite_url, BOOKCTL_WEBHOOKS=json.dumps(hooks), BOOKCTL_LOG_LEVEL="debug")
    http = daemon.http
    assert daemon.book("a").status_code == 201
    eventually(lambda: receiver.events() == [("booking.created", "a")] and stuck.tries)
    eventually(
        lambda: "webhook:broken" in [each["subject"] for each in http.get("/v1/alerts").json()["alerts"]]
    )
    eventually(lambda: ("alert.began", "webhook:broken") in receiver.events("alert.", "subject"))
    assert 'bookctl_connector_lag_seconds{job_name="webhook:shop"}' in http.get("/metrics").text
    assert "Webhook broken" in http.get("/console/health").text
    tested = http.post("/v1/webhooks/broken/test")
    assert (tested.json()["ok"], tested.json()["status"]) == (False, 500)
    assert http.post("/v1/webhooks/other/test").json()["reason"] == "unknown_webhook"
    assert http.post("/v1/webhooks/shop/resend", json={"url": stuck.url}).status_code == 422
    assert http.post("/v1/webhooks/shop/resend", json={"since": "2020-01-01T00:00:00Z"}).status_code == 200
    eventually(lambda: len(receiver.events()) == 2)

    pages = ("/v1/webhooks", "/v1/alerts", "/v1/status", "/v1/events", "/metrics", "/console/health")
    shown = [http.get(page).raise_for_status().text for page in pages] + [
        tested.text,
        http.post("/v1/doctor").text,
    ]
    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.process.wait(60) == 0
    shown += [daemon.log.read_text(), *(path.read_text("latin-1") for path in Path().glob("bookctl.db*"))]
    assert [text[:80] for text in shown if "hush" in text or SECRET[6:] in text] == []


def test_the_manuals_receiver_keeps_the_rates(sqlite_url, start_daemon, monkeypatch):
    source = re.search(r"```python\n(.*?)```", (ROOT / "docs/webhooks.md").read_text(), re.S)[1]
    port = free_port()
    Path("receiver.py").write_text(source.replace("9000", str(port)))
    monkeypatch.setenv(
        "BOOKCTL_WEBHOOKS", json.dumps([{"url": f"http://127.0.0.1:{port}/", "secret": SECRET}])
    )
    with (
        Path("printed").open("w") as printed,
        subprocess.Popen(
            [sys.executable, "-u", "receiver.py"], stdout=printed, env=os.environ | {"SECRET": SECRET}
        ) as program,
        Controller(sqlite_url) as ctl,
    ):
        try:
            name = ctl.webhooks()[0]["name"]
            eventually(lambda: ctl.test_webhook(name)["ok"])
            ctl.load(fixed([5], departs_at="2999-01-01"))
            start_daemon(sqlite_url).book("a")
            lines = {"R: 4 left at 100", "booking.created a"}
            eventually(lambda: lines <= set(Path("printed").read_text().splitlines()))
            monkeypatch.setenv("BOOKCTL_WEBHOOKS", os.environ["BOOKCTL_WEBHOOKS"].replace(SECRET, "d3Jvbmc="))
            assert "answered 401" in bookctl("webhook", "test", code=1).stdout
        finally:
            program.kill()
