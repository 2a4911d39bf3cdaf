"""A real mail server and a chat server on loopback, and the connector's jobs on a clock that the test moves."""

import json
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller as SmtpServer
from aiosmtpd.smtp import AuthResult

from controller.connectors.notifications.connector import jobs
from controller.errors import BookctlError
from controller.inventory.model.units import to_instant
from controller.service.core import Service
from controller.service.operations import alerts
from controller.settings import load_settings
from tests.servers import free_port

PASSWORD, TOKEN = "pa55-w0rd-of-mail", "t0ken-of-chat"


class Mailbox:
    def __init__(self):
        self.mails, self.port = [], free_port()
        self._server = SmtpServer(
            self,
            hostname="127.0.0.1",
            port=self.port,
            server_hostname="localhost",
            ready_timeout=60,
            auth_require_tls=False,
            authenticator=lambda *given: AuthResult(
                success=given[-1].password == PASSWORD.encode(), handled=False
            ),
        )
        self._server.start()

    def url(self, to="owner@inn.example", password=PASSWORD):
        return f"mailto://desk:{password}@127.0.0.1:{self.port}?from=bookctl@inn.example&to={to}"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("gone@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"

    @property
    def subjects(self):
        return [mail["Subject"] for mail in self.mails]

    def close(self):
        self._server.stop()


class Chat:
    """It answers with `status`, quoting the path as some servers do. While `is_awake` is clear, it hangs."""

    def __init__(self):
        self.posts, self.tries, self.status, self.is_awake = [], 0, 200, threading.Event()
        self.is_awake.set()
        chat = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                post = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                chat.tries += 1
                if not chat.is_awake.is_set():
                    chat.is_awake.wait()
                    return
                if (status := chat.status) == 200:
                    chat.posts.append(post)
                self.send_response(status)
                self.send_header("Location", "/elsewhere")
                self.end_headers()
                self.wfile.write(self.path.encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        self.url = f"json://127.0.0.1:{self._server.server_port}/{TOKEN}?rto=600"

    @property
    def titles(self):
        return [post["title"] for post in self.posts]

    def close(self):
        self.is_awake.set()
        self._server.shutdown()
        self._server.server_close()


class Rig:
    """One start of a daemon. Each poll begins the job afresh, as the scheduler does after a failure."""

    def __init__(self, database_url, clock, urls, timezone="UTC", **settings):
        given = {"notify": list(urls), "house": "Inn"} | settings
        loaded = load_settings(database_url=database_url, timezone=timezone, alerts=given)
        self.service, self.clock = Service(loaded, lambda: to_instant(clock())), clock
        self.jobs, self.errors = list(jobs(loaded)), []

    def stand(self, *subjects, kind="oversold", message="25 sold against a sellable capacity of 24"):
        alerts.settle(self.service, [kind], {(kind, subject): message for subject in subjects})

    def run(self, seconds, step=1):
        for _ in range(0, seconds, step):
            self.clock.advance(seconds=step)
            self.errors = []
            for job in self.jobs:
                try:
                    job.begin(self.service, lambda: False)()
                except BookctlError as error:
                    self.errors.append(str(error))

    def close(self):
        self.service.close()
