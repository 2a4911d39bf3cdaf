"""A real receiver on loopback, which verifies every message with the library and misbehaves as it is told."""

import base64
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from standardwebhooks import Webhook, WebhookVerificationError

SECRET = "whsec_" + base64.b64encode(b"the key of the tests' receiver").decode()


class Receiver(ThreadingHTTPServer):
    """`behave()` names what to do with each message: a status, or one of the methods of `Exchange`."""

    daemon_threads = False

    def __init__(self, secret=SECRET, tls=None):
        super().__init__(("127.0.0.1", 0), Exchange)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/hook"
        self.secret, self.behave = secret, lambda: 204
        self.tries, self.applied, self.forged = [], [], []
        self.released = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.released.set()
        self.shutdown()
        self.server_close()

    def taken(self):
        """The messages that were applied, without those that the manual says to discard."""
        latest, kept = {}, []
        for message in list(self.applied):
            if message["timestamp"] > latest.get(message["type"], ""):
                latest[message["type"]] = message["timestamp"]
                kept.append(message)
        return kept

    def rows(self):
        return [
            row for each in self.taken() if each["type"] == "rates.changed" for row in each["data"]["rates"]
        ]

    def rates(self):
        latest = {row["resource"]: row for row in self.rows()}
        return [row for _, row in sorted(latest.items()) if row["available"] or row["price"] is not None]

    def rates_kept_blindly(self):
        """What a receiver holds that stores each row by its resource, and looks at no timestamp."""
        rates = [each["data"]["rates"] for each in list(self.applied) if each["type"] == "rates.changed"]
        return [row for _, row in sorted({row["resource"]: row for rows in rates for row in rows}.items())]

    def events(self, prefix="booking.", key="booking"):
        return [(each["type"], each["data"][key]) for each in self.taken() if each["type"].startswith(prefix)]


class Exchange(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        try:
            self.message = Webhook(self.server.secret).verify(body, dict(self.headers))
        except WebhookVerificationError:
            self.server.forged.append(body)
            self.answer(401)
            return
        self.server.tries.append(SimpleNamespace(path=self.path, headers=self.headers, body=body))
        way = self.server.behave()
        with suppress(OSError):
            if isinstance(way, str):
                getattr(self, way)()
            else:
                if way < 300:
                    self.apply()
                self.answer(way)

    def apply(self):
        self.server.applied.append(self.message)

    def answer(self, status, **headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()

    def hang_up(self):
        self.close_connection = True

    def hang(self):
        self.server.released.wait()

    def apply_and_hang(self):
        self.apply()
        self.hang()

    def apply_and_fail(self):
        self.apply()
        self.answer(500)

    def apply_late(self):
        self.hang()
        self.apply()

    def redirect(self):
        self.answer(307, location=self.server.url + "/moved")

    def ask_for_a_minute(self):
        self.answer(429, retry_after="60")

    def echo_the_path(self):
        self.wfile.write(f"nonsense {self.path}\r\n\r\n".encode())

    def drip(self):
        self.wfile.write(b"HTTP/1.1 200 OK\r\nx-slow: ")
        while not self.server.released.wait(0.02):
            self.wfile.write(b"x")

    def talk_for_ever(self):
        self.apply()
        self.answer(200)
        while not self.server.released.is_set():
            self.wfile.write(b"x" * 4096)

    def log_message(self, *_):
        pass
