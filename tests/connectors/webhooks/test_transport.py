"""One exchange with a receiver that misbehaves, and what may be shown of it."""

import base64
import logging
import ssl
import time

import pytest
import trustme

from controller.connectors.webhooks import transport
from controller.connectors.webhooks.checks import check
from controller.schemas.requests.webhooks import WebhookSettings
from controller.settings import Settings
from tests.connectors.webhooks.receiver import SECRET
from tests.servers import free_port

BODY = transport.message_body("webhook.test", 0, b"{}")


def post(url, secret=SECRET, **options):
    return transport.Endpoint(WebhookSettings(url=url, secret=secret)).post(BODY, **options)


@pytest.mark.parametrize(
    ("way", "error"),
    [
        (200, None),
        ("talk_for_ever", None),
        (410, "answered 410 Gone"),
        ("redirect", "answered 307 Temporary Redirect, and redirects are not followed"),
        ("hang_up", "ended the connection without a valid answer"),
        ("echo_the_path", "ended the connection without a valid answer"),
    ],
)
def test_each_answer_is_judged_by_its_status_and_the_url_is_not_logged(way, error, receiver, caplog):
    caplog.set_level(logging.INFO)
    receiver.behave = lambda: way
    assert post(receiver.url.replace("//", "//ana:p%40ss@") + "?key=hush").error == error
    (only,) = receiver.tries
    assert only.path == "/hook?key=hush"
    assert only.headers["authorization"] == "Basic " + base64.b64encode(b"ana:p@ss").decode()
    assert "hush" not in caplog.text


@pytest.mark.parametrize("way", ["hang", "drip"])
def test_the_timeout_covers_the_whole_exchange(way, receiver, monkeypatch):
    monkeypatch.setattr(transport, "TIMEOUT_SECONDS", 0.2)
    receiver.behave = lambda: way
    assert post(receiver.url).error == "gave no answer in 0.2 s"


def test_a_stop_ends_the_wait(receiver, monkeypatch):
    monkeypatch.setattr(transport, "TIMEOUT_SECONDS", 3600)
    receiver.behave = lambda: "hang"
    assert post(receiver.url, stopping=lambda: bool(receiver.tries)) is None


def test_each_try_is_signed_with_its_own_time(receiver):
    before = int(time.time())
    post(receiver.url)
    assert int(receiver.tries[0].headers["webhook-timestamp"]) >= before


def test_either_of_two_secrets_verifies_and_another_does_not(receiver):
    other = base64.b64encode(b"another key").decode()
    statuses = [post(receiver.url, each).status for each in ([other, SECRET], [SECRET[6:], other], other)]
    assert statuses == [204, 204, 401]


def findings(url, secret=SECRET):
    found = check(Settings(webhooks=[{"url": url, "secret": secret}]))
    return [(each["level"], each["check"]) for each in found]


def test_a_certificate_must_be_trusted(open_receiver, monkeypatch):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    receiver = open_receiver(tls=tls)
    assert post(receiver.url).error.startswith("has a certificate that is not trusted")
    assert findings(receiver.url) == [("error", "connection")]
    with authority.cert_pem.tempfile() as path:
        monkeypatch.setenv("SSL_CERT_FILE", path)
        assert findings(receiver.url, "c2hvcnQ=") == [("ok", "connection"), ("warning", "secret")]
        assert receiver.tries == []
        assert post(receiver.url).error is None


def test_a_closed_port_is_named_as_such():
    url = f"http://127.0.0.1:{free_port()}/"
    assert post(url).error == "could not be reached: connection refused"
    assert findings(url) == [("error", "connection")]
