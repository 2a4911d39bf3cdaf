import json
import logging
import subprocess
import sys

import pytest

from controller import Controller, InvalidInput, doctor
from controller.connectors.notifications.destinations import destinations
from controller.jobs import jobs
from controller.service.operations.alert_wording import ALERT_WORDING
from controller.service.operations.alerts import KINDS
from controller.settings import load_settings
from tests.connectors.notifications.receivers import PASSWORD, TOKEN
from tests.servers import free_port
from tests.support import bookctl, bookctl_json

VARIABLE = "BOOKCTL_ALERTS__NOTIFY"
UNREADABLE = f"nosuchservice://desk:{PASSWORD}@127.0.0.1/{TOKEN}"


def has_a_secret(*things):
    return any(secret in str(thing) for thing in things for secret in (PASSWORD, TOKEN))


def test_the_variable_takes_a_list_or_one_url(monkeypatch):
    for value in (UNREADABLE, json.dumps([UNREADABLE])):
        monkeypatch.setenv(VARIABLE, value)
        settings = load_settings()
        assert [each.url for each in destinations(settings)] == [UNREADABLE]
        assert not has_a_secret(repr(settings), settings.model_dump_json(), destinations(settings))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            f'notify = ["{UNREADABLE}", "desk:{PASSWORD}@host"]',
            "alerts.notify: entry 2 must be an Apprise URL",
        ),
        (f'notify = [["{UNREADABLE}"]]', "entry 1 must be"),
        (f"notify = {json.dumps([UNREADABLE] * 21)}", "at most 20"),
        (f'notify = ["{UNREADABLE}]', "not valid TOML"),
        ('summary_at = "7 am"', "alerts.summary_at: must be a time of day"),
    ],
)
def test_a_bad_setting_is_refused_without_quoting_a_url(tmp_path, line, message):
    (tmp_path / "s.toml").write_text(f"[alerts]\n{line}\n")
    with pytest.raises(InvalidInput, match=message) as refused:
        load_settings("s.toml")
    assert not has_a_secret(refused.value)


def test_doctor_names_the_entry_that_cannot_be_read_and_sends_nothing(monkeypatch, mailbox, chat):
    monkeypatch.setenv(
        VARIABLE, json.dumps([mailbox.url(), UNREADABLE, chat.url, mailbox.url("owner.inn.example")])
    )
    report = doctor()
    (findings,) = [each["findings"] for each in report["sections"] if each["name"] == "notifications"]
    assert [each["level"] for each in findings] == ["ok", "error", "ok", "error"]
    assert findings[1]["message"] == "alerts.notify, entry 2 (nosuchservice): Apprise cannot read this URL"
    assert (mailbox.mails, chat.tries, has_a_secret(report)) == ([], 0, False)


def test_a_test_message_says_how_each_entry_went_and_logs_no_secret(monkeypatch, mailbox, chat, caplog):
    caplog.set_level(logging.DEBUG)
    chat.status, nobody = 404, f"json://127.0.0.1:{free_port()}/{TOKEN}"
    monkeypatch.setenv(VARIABLE, json.dumps([mailbox.url(), chat.url, nobody, UNREADABLE]))
    results = bookctl_json("notify", "test", code=1)["destinations"]
    assert [each["sent"] for each in results] == [True, False, False, False]
    assert results[1]["problem"].endswith("status 404")
    assert results[2]["problem"].endswith("the connection was refused")
    assert mailbox.subjects == ["Booking Controller: test message"]
    assert not has_a_secret(results, caplog.text)


def test_a_test_message_from_the_command_line_and_python(monkeypatch, chat):
    assert "alerts.notify is not set" in bookctl("notify", "test", code=2).stderr
    monkeypatch.setenv(VARIABLE, chat.url)
    assert bookctl("notify", "test").stdout.split()[-1] == "sent"
    with Controller() as ctl:
        assert [each["problem"] for each in ctl.test_notifications()] == [None]
    assert len(chat.posts) == 2


@pytest.mark.slow
def test_apprise_is_not_imported_until_it_is_used(monkeypatch):
    monkeypatch.setenv(VARIABLE, UNREADABLE)
    program = (
        "import sys, controller.daemon.serve, controller.jobs, controller.settings as s;"
        "controller.jobs.jobs(s.load_settings()); controller.Controller(); print('apprise' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "False\n"


def test_only_the_password_is_left_out_of_a_destinations_name():
    def name(url):
        return destinations(load_settings(alerts={"notify": [url]}))[0].name

    url = "mailtos://desk:secret@inn.example:587?from=desk@inn.example&to=owner@inn.example"
    assert name(url) == name(url.replace("secret", "an@ther"))
    for start in (url, url.replace("desk:secret@", "")):
        assert name(start) != name(start.replace("owner", "porter"))
        assert name(start) != name(start.replace("587", "25"))


@pytest.mark.parametrize(
    ("more", "is_valid"),
    [
        (",porter.inn.example", False),
        (",porter@", False),
        ("&bcc=a@inn.example,porter", False),
        (",%20The%20Porter%20<porter+night@inn.example>,", True),
    ],
)
def test_a_mistyped_address_among_good_ones_is_refused(monkeypatch, mailbox, more, is_valid):
    monkeypatch.setenv(VARIABLE, mailbox.url() + more)
    (result,) = bookctl_json("notify", "test", code=0 if is_valid else 1)["destinations"]
    assert len(mailbox.mails) == (2 if is_valid else 0)
    assert is_valid or "one of its recipients is not valid" in result["problem"]


def test_every_kind_of_alert_has_a_title_and_advice():
    """A kind with none would be listed last, below alerts that matter less."""
    kinds = {kind for job in jobs(load_settings()) for kind in job.alert_kinds}.union(KINDS)
    assert kinds == ALERT_WORDING.keys()
