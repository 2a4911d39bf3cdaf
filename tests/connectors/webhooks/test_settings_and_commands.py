import json
from pathlib import Path

import pytest

from controller import InvalidInput
from controller.settings import load_settings
from tests.connectors.webhooks.receiver import SECRET
from tests.support import bookctl, bookctl_json, fixed

GOOD = {"url": "https://ana:hush@shop.example/hush?hush", "secret": SECRET}


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ([GOOD | {"secret": "hush hush"}], "webhooks.0.secret: must be base64"),
        ([GOOD | {"secret": "whsec_"}], "webhooks.0.secret: must be base64"),
        ([GOOD | {"secret": []}], "webhooks.0.secret: must be one secret"),
        ([GOOD | {"secret": 12345}], "webhooks.0.secret.0: must be .*(text|string)"),
        (GOOD["url"], r'as JSON, such as \[{"url"'),
        ([{"url": GOOD["url"]}], "webhooks.0.secret: is required"),
        (
            [GOOD, GOOD | {"url": "ftp://shop.example/hush"}],
            "webhooks.1.url: must be an http or https address",
        ),
        ([GOOD | {"url": "http://ana:hush"}], "webhooks.0.url: must be an http or https address"),
        ([GOOD | {"url": "http://shop.example/hush\n"}], "webhooks.0.url: must have no spaces"),
        ([GOOD | {"events": ["rate.changed"]}], "did you mean 'rates.changed'"),
        ([GOOD | {"events": []}], "webhooks.0.events: must name at least one"),
        ([GOOD | {"name": "a/b"}], "webhooks.0.name: must be at most 80"),
        ([GOOD | {"secrets": "hush"}], "webhooks.0.secrets: is not a known field"),
        ([GOOD, GOOD], "give each a name"),
        ([GOOD | {"name": f"n{n}"} for n in range(21)], "the most is 20"),
        (GOOD, r"write \[\[webhooks\]\]"),
    ],
)
def test_a_bad_setting_is_named_and_not_repeated(given, error, monkeypatch):
    monkeypatch.setenv("BOOKCTL_WEBHOOKS", given if isinstance(given, str) else json.dumps(given))
    with pytest.raises(InvalidInput, match=error) as raised:
        load_settings()
    assert "hush" not in str(raised.value)


def test_a_file_takes_groups_and_types_and_shows_no_secret():
    Path("s.toml").write_text(
        f'[[webhooks]]\nurl = "{GOOD["url"]}"\nsecret = "{SECRET}"\nevents = ["alerts", "booking.created"]'
    )
    (listed,) = bookctl_json("webhook", "list", "--config", "s.toml")["webhooks"]
    assert listed["events"] == ["booking.created", "alert.began", "alert.ended"]
    assert listed["address"] == "https://shop.example"
    shown = json.dumps(listed) + repr(load_settings("s.toml"))
    assert "hush" not in shown
    assert SECRET not in shown


def test_the_commands_test_list_and_resend(ctl, sqlite_url, start, receiver, hook, monkeypatch):
    monkeypatch.setenv("BOOKCTL_DATABASE_URL", sqlite_url)
    assert "no [[webhooks]]" in bookctl("webhook", "test", code=2).stderr
    monkeypatch.setenv("BOOKCTL_WEBHOOKS", json.dumps([hook]))
    assert bookctl("webhook", "test").stdout == "shop took the message, with status 204\n"
    assert [each["type"] for each in receiver.applied] == ["webhook.test"]
    assert "did you mean 'shop'" in bookctl("webhook", "test", "shoop", code=2).stderr
    assert "/hook" not in bookctl("webhook", "test", receiver.url, code=2).stderr

    ctl.load(fixed([5]))
    receiver.behave, daemon = lambda: 500, start(ctl, hook)
    daemon.turn()
    assert bookctl_json("webhook", "test", "shop", code=1)["tests"] == [ctl.test_webhook("shop")]
    assert "shop answered 500" in bookctl("webhook", "list").stdout
    receiver.behave = lambda: 204
    assert not daemon.turn()
    assert bookctl("webhook", "resend").stdout == "The daemon will send shop 1 rate and 0 events.\n"
    assert daemon.turn()
    assert receiver.rates() == ctl.rates()
    assert "since" in bookctl("webhook", "resend", "--since", "soon", code=2).stderr


def test_a_resend_during_a_try_is_not_undone_by_its_answer(ctl, start, receiver, hook):
    ctl.load(fixed([5]))
    receiver.behave = lambda: (len(receiver.tries) > 1 or ctl.resend_webhook("shop")) and 204
    start(ctl, hook).catch_up()
    assert receiver.rows() == 2 * ctl.rates()
