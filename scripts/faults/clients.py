"""Clients that book, hold, change and cancel, and repeat each request until some daemon answers it."""

import contextlib
import random
import threading
import time
from collections import Counter
from typing import Any

import httpx
import psycopg
from auditor import Exchange

_GIVE_UP_SECONDS = 120


class Client:
    def __init__(self, name: str, seed: int, urls: list[str], resources: list[str]) -> None:
        self._name, self._urls, self._resources = name, urls, resources
        # Apart, so that how often a request had to be repeated does not change what is asked next.
        self._choices, self._routing = random.Random(f"{seed} {name}"), random.Random(f"{name} {seed}")
        self._http = httpx.Client(timeout=1, trust_env=False, verify=False)
        self._live: list[str] = []
        self.exchanges: list[Exchange] = []
        self.setbacks: Counter[str] = Counter()

    def run(self, stop: threading.Event) -> None:
        with self._http:
            while not stop.is_set():
                key = f"{self._name}-{len(self.exchanges)}"
                (self._revisit if self._live and self._choices.random() < 0.4 else self._buy)(key)

    def _buy(self, key: str) -> None:
        choose = self._choices
        legs = choose.sample(self._resources, choose.choice([1, 1, 2]))
        body = {"id": key, "resources": legs, "class": choose.choice("YYQ"), "quantity": choose.randint(1, 4)}
        if choose.random() < 0.7:
            held = self._send("book", key, "/v1/bookings", body)
        elif held := self._send("book", key, "/v1/holds", body | {"expires_in": choose.choice([0.05, 1])}):
            action = choose.choice(["confirm", "confirm", "release", None])
            answered = action is not None and self._send(action, key, f"/v1/holds/{key}/{action}", {})
            held = answered and action == "confirm"
        if held:
            self._live.append(key)

    def _revisit(self, key: str) -> None:
        choose = self._choices
        booking, roll = choose.choice(self._live), choose.random()
        path = f"/v1/bookings/{booking}"
        if roll < 0.25:
            self._send("change", booking, f"{path}/change", {"id": key, "quantity": choose.randint(1, 4)})
        elif roll < 0.6:
            self._send("cancel", booking, f"{path}/cancel", {"id": key, "quantity": 1})
        else:
            self._send("cancel", booking, f"{path}/cancel", {"id": key})
            self._live.remove(booking)

    def _send(self, action: str, booking: str, path: str, body: dict[str, Any]) -> bool:
        sent = time.time()
        answers = [self._insist(path, body)]
        answered = time.time()
        if answers[0].is_success and self._routing.random() < 0.2:
            answers.append(self._insist(path, body))
        replies = [(each.status_code, each.json()) for each in answers]
        self.exchanges.append(Exchange(action, booking, body, sent, answered, replies))
        return answers[0].is_success

    def _insist(self, path: str, body: dict[str, Any]) -> httpx.Response:
        deadline = time.monotonic() + _GIVE_UP_SECONDS
        while time.monotonic() < deadline:
            try:
                response = self._http.post(self._routing.choice(self._urls) + path, json=body)
                if response.status_code != 503:
                    return response
                self.setbacks["503"] += 1
            except httpx.TransportError as error:
                self.setbacks[type(error).__name__] += 1
            time.sleep(0.05)
        raise TimeoutError(f"no daemon answered {path} in {_GIVE_UP_SECONDS} s")


def sell_elsewhere(database_url: str, resource: str, stop: threading.Event) -> None:
    """The reservation system: it sells three units and takes one back, which would show if applied twice."""
    statement = (
        "INSERT INTO sales (event, booking, resource, class, quantity)"
        " VALUES ('book', %(key)s, %(resource)s, 'Y', 3), ('cancel', %(key)s, NULL, NULL, 1)"
    )
    while not stop.wait(0.1):
        with contextlib.suppress(psycopg.OperationalError), psycopg.connect(database_url) as connection:
            while not stop.wait(0.05):
                connection.execute(statement, {"key": f"feed-{time.time_ns()}", "resource": resource})
                connection.commit()
