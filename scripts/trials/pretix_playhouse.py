"""A venue with a pretix and a daemon, and what its analyst can see and do."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx
from machines import Daemon
from pretix_server import ORGANIZER, Pretix
from pretix_shop import TIMEZONE, Document, Shop, Show, evening

POLL_SECONDS = 1


class Finding(Exception):
    """The controller did something other than it should."""


def check(what: str, found: object, expected: object) -> None:
    if found != expected:
        raise Finding(f"{what}: expected {expected}, found {found}")


class Playhouse:
    def __init__(self, folder: Path, patience: float) -> None:
        self.folder, self._patience = folder, patience
        self.pretix = Pretix(folder / "pretix")
        self.pretix.wait_until_ready()
        self.shop = Shop(self.pretix)
        self._put_on_shows()
        self.shop_before = self.shop.snapshot()
        self.variables = self._settings()
        self.daemon = Daemon(self.variables | {"BOOKCTL_SHADOW": "true"}, folder / "daemon.log")
        self.http = httpx.Client(base_url=self.daemon.url, timeout=120, trust_env=False)
        self.daemon.wait_until_ready()

    def _put_on_shows(self) -> None:
        shop = self.shop

        def date(event: str, days_ahead: int, capacity: int, **own_prices: int) -> Show:
            starts_at = evening(days_ahead)
            return shop.add_show(event, shop.add_date(event, starts_at, **own_prices), starts_at, capacity)

        def single(event: str, prices: dict[str, int], capacity: int) -> Show:
            starts_at = evening(50)
            shop.add_event(event, prices, starts_at, series=False)
            return shop.add_show(event, None, starts_at, capacity)

        shop.add_event("hamlet", {"Full": 300, "Standard": 200, "Saver": 100}, evening(-28), series=True)
        self.past = [date("hamlet", -7 * weeks, 50) for weeks in (4, 3, 2, 1)]
        # The dates to come lie between two checkpoints, at which the daemon would re-optimise unasked.
        self.limited, self.changing, self.moved_to = (date("hamlet", days, 34) for days in (41, 42, 43))
        self.steady, self.reforecast = date("hamlet", 44, 20), date("hamlet", 45, 200)
        self.backlogged = date("hamlet", 46, 100)

        # The organiser has given the second date a price of its own, which `detach` must put back.
        shop.add_event("recital", {"Seat": 100}, evening(47), series=True)
        self.priced = [date("recital", 47, 5), date("recital", 48, 5, Seat=80)]
        self.gala = single("gala", {"Full": 300, "Saver": 100}, 12)
        self.priced_gala = single("lecture", {"Seat": 100}, 5)
        # A second quota that caps only the dear ticket cannot be modelled as nesting.
        self.tangled = single("cabaret", {"Full": 300, "Saver": 100}, 12)
        shop.add_quota("cabaret", None, "Front row", 4, ["Full"])
        self.on_sale = [
            *(self.limited, self.changing, self.moved_to, self.steady, self.reforecast, self.backlogged),
            *(*self.priced, self.gala, self.priced_gala, self.tangled),
        ]

        # pretix lists 50 orders to a page.
        self.past_orders = [
            shop.add_past_order(show, [*show.items][number % 3], 1 + number % 2, days_before=1 + number)
            for rank, show in enumerate(self.past)
            for number in range(12 + rank)
        ]
        shop.buy(self.changing, "Full", 2)

    def _settings(self) -> dict[str, str]:
        events = sorted({show.event for show in self.on_sale})
        own = {
            "DATABASE_URL": f"sqlite:///{self.folder / 'bookctl.db'}",
            "TIMEZONE": TIMEZONE,
            "LOG_LEVEL": "debug",
            # Limits are to move only when the trial re-optimises, so that the audit knows what they should be.
            "REOPTIMIZE__BURST_SHARE": "0",
            "PRETIX__URL": self.pretix.url,
            "PRETIX__TOKEN": self.pretix.tokens["controller"],
            "PRETIX__ORGANIZER": ORGANIZER,
            "PRETIX__EVENTS": json.dumps(events),
            "PRETIX__POLL_SECONDS": str(POLL_SECONDS),
        }
        inherited = {
            name: value for name, value in os.environ.items() if not name.upper().startswith("BOOKCTL_")
        }
        return inherited | {f"BOOKCTL_{name}": value for name, value in own.items()}

    def expect(self, what: str, look: Callable[[], object], expected: object) -> float:
        """Wait until `look` returns what is expected, and return how many seconds that took."""
        began = time.monotonic()
        while (found := look()) != expected and time.monotonic() - began < self._patience:
            time.sleep(0.1)
        check(what, found, expected)
        return time.monotonic() - began

    def leave_shadow_mode(self) -> None:
        with self.daemon_killed():
            self.daemon.variables = self.variables

    @contextmanager
    def daemon_killed(self) -> Iterator[None]:
        self.daemon.close()
        try:
            yield
        finally:
            self.daemon.start()
            self.daemon.wait_until_ready()

    def bookctl(self, *arguments: str) -> str:
        command = [sys.executable, "-m", "controller", *arguments]
        done = subprocess.run(
            command, env=self.variables, cwd=self.folder, capture_output=True, text=True, check=False
        )
        said = done.stdout + done.stderr
        with (self.folder / "commands.log").open("a") as log:
            log.write(said)
        if done.returncode:
            raise Finding(f"`bookctl {' '.join(arguments)}` failed: {said[-1000:]}")
        return said

    def ask(self, method: str, path: str, /, **body: Any) -> Any:
        reply = self.http.request(method, path, json=None if method == "GET" else body)
        if not reply.is_success:
            raise Finding(f"{method} {path} was answered with {reply.status_code}: {reply.text[:500]}")
        return reply.json()

    def resource(self, show: Show) -> Document | None:
        reply = self.http.get(_path(show))
        return reply.json() if reply.is_success else None

    def counted(self, show: Show) -> dict[str, int] | None:
        """Return the controller's sales in each class."""
        resource = self.resource(show)
        return resource and {each["class"]: each["sold"] for each in resource["classes"]}

    def update(self, show: Show, **fields: Any) -> None:
        self.ask("PUT", _path(show), **fields)

    def reoptimize(self, show: Show, demand: Sequence[int], spread: int | None = 0) -> None:
        """Give the demand to come in each class, which is certain unless the spread is None, and then Poisson."""
        classes = [
            {"class": name, "mean": mean, "sd": spread} for name, mean in zip(show.items, demand, strict=True)
        ]
        self.ask("PUT", f"{_path(show)}/forecast", classes=classes)
        self.ask("POST", f"{_path(show)}/reoptimize")

    def wait_for_a_round(self) -> None:
        """Wait until the connector says that the shop is up to date."""
        since = datetime.now().astimezone()

        def has_caught_up() -> bool:
            at = self.ask("GET", "/v1/status")["jobs"]["pretix"]["caught_up_at"]
            return at is not None and datetime.fromisoformat(at) > since

        self.expect("whether the connector has caught up", has_caught_up, True)


def _path(show: Show) -> str:
    return f"/v1/resources/{quote(f'{show.event}:{show.starts_at.date()}', safe='')}"
