"""An organiser and their customers, who know the shop only through its API, and a controller that follows them."""

import json
import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx

from controller import Controller
from controller.connectors.pretix.follower import ShopFollower
from controller.service.operations import alerts
from controller.store.queries.reservations import history

PRICES = {"Full": "60.00", "Reduced": "40.00", "Saver": "25.00"}
TODAY = datetime.now(UTC).replace(hour=19, minute=30, second=0, microsecond=0)


def evening(days):
    return TODAY + timedelta(days=days)


class Theatre:
    """One new event, with three tickets."""

    def __init__(self, url, token, organizer, *, series=True, currency="EUR"):
        self.slug = f"play{secrets.token_hex(4)}"
        self.settings = {"url": url, "token": token, "organizer": organizer, "events": [self.slug]}
        headers = {"Authorization": f"Token {token}", "User-Agent": "the organiser"}
        events = f"{url}/api/v1/organizers/{organizer}/events/"
        self.http = httpx.Client(base_url=events + self.slug, headers=headers, trust_env=False, timeout=60)
        event = {"name": {"en": "A play"}, "slug": self.slug, "currency": currency, "timezone": "UTC"}
        self.post(events, **event, has_subevents=series, date_from=evening(30).isoformat(), plugins=[])
        self.seating_plans = events.replace("/events/", "/seatingplans/")
        self.items = {}
        for name, price in PRICES.items():
            self.add_item(name, price)
        self.halls = {}

    def send(self, method, path, **body):
        reply = self.http.request(method, path, json=body or None)
        assert reply.is_success, reply.text
        return reply.json() if reply.content else None

    def post(self, path, **body):
        return self.send("POST", path, **body)

    def patch(self, path, **body):
        return self.send("PATCH", path, **body)

    def listed(self, kind):
        return self.send("GET", f"{kind}/")["results"]

    def add_item(self, name, price, **fields):
        item = self.post(
            "items/", **{"name": {"en": name}, "default_price": price, "admission": True} | fields
        )
        self.items[name] = item["id"]
        return item

    def add_quota(self, date, size, names, name="Hall", **fields):
        items = [self.items[each] for each in names]
        return self.post(
            "quotas/",
            **{"name": name, "size": size, "items": items, "subevent": date, "variations": []} | fields,
        )

    def add_date(self, days=10, size=10, names=PRICES, **fields):
        date = {
            "name": {"en": "A night"},
            "date_from": evening(days).isoformat(),
            "active": True,
            "meta_data": {},
        }
        key = self.post("subevents/", **date | fields)["id"]
        self.halls[key] = self.add_quota(key, size, names)["id"]
        return key

    def resource(self, days=10):
        return f"{self.slug}:{evening(days).date()}"

    def order(self, date, *names, variation=None, **fields):
        """Return the order, or None if the shop has no room."""
        positions = [
            {
                "item": self.items[name],
                "variation": variation,
                "subevent": date,
                "price": PRICES.get(name, "5.00"),
            }
            for name in names
        ]
        reply = self.http.post(
            "orders/", json={"payment_provider": "manual", "status": "p", "positions": positions} | fields
        )
        assert reply.is_success or "quota" in reply.text, reply.text
        return reply.json() if reply.is_success else None

    def act(self, order, action, **body):
        return self.post(f"orders/{order['code']}/{action}/", **body)

    def sell_out(self, date, name):
        """Buy one ticket at a time until the shop refuses, and return the orders."""
        return list(iter(lambda: self.order(date, name), None))

    def ours(self, date):
        """Each of the controller's quotas, as its size and its products' names."""
        names = {key: name for name, key in self.items.items()}
        quotas = [each for each in self.listed("quotas") if each["subevent"] == date]
        return sorted(
            (each["size"], *sorted(names[key] for key in each["items"]))
            for each in quotas
            if each["name"].startswith("bookctl")
        )

    def date_prices(self, date):
        names = {key: name for name, key in self.items.items()}
        entries = self.send("GET", f"subevents/{date}/")["item_price_overrides"]
        return {names[each["item"]]: float(each["price"]) for each in entries if each["price"]}

    def everything(self):
        """All that the controller could change."""
        found = {kind: self.listed(kind) for kind in ("items", "subevents", "quotas")}
        for date in found["subevents"]:
            date.pop("last_modified", None)
            date["item_price_overrides"].sort(key=lambda each: each["item"])
        return found


class Following:
    """The connector's job, polled by the test."""

    def __init__(self, theatre, database_url, more="", **settings):
        lines = (f"{name} = {json.dumps(value)}" for name, value in (theatre.settings | settings).items())
        self.config = Path(f"{secrets.token_hex(4)}.toml").resolve()
        self.config.write_text(
            f"database_url = {json.dumps(database_url)}\n{more}\n[pretix]\n" + "\n".join(lines)
        )
        self.ctl = Controller(config=self.config)
        self.service = self.ctl._service
        self.restart()

    def restart(self):
        self.close_client()
        self.follower = ShopFollower(self.service, lambda: False)

    def close_client(self):
        if hasattr(self, "follower"):
            self.follower._api.close()

    def poll(self):
        return self.follower.poll()

    def settle(self):
        assert any(self.poll() for _ in range(20)), self.alerts()

    def alerts(self):
        return {each["kind"]: each["message"] for each in alerts.current(self.service)}

    def classes(self, resource, field="sold"):
        return {each["class"]: each[field] for each in self.ctl.show(resource)["classes"]}

    def expect(self, resource, **means):
        """Give a forecast that is certain, so that each class protects exactly its mean."""
        self.ctl.set_forecast(
            resource, [{"class": name, "mean": mean, "sd": 0} for name, mean in means.items()]
        )

    def history(self):
        with self.service.database.snapshot() as connection:
            return history.starting_from(connection, self.service.settings.pretix.events[0], 0)

    def left_alone(self):
        return [each["why"] for each in self.ctl.pretix_status()["events"][0]["left_alone"]]
