"""A timetable with weeks of sales behind it and more still coming, to look at in the console."""

import random
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import count, groupby
from typing import Any

from controller.demo import flights
from controller.demo.process import Daemon
from controller.files.formats.inventory import Inventory, Sources
from controller.files.parsing.table import Reading
from controller.inventory.commands import Cancel, Define
from controller.inventory.model.booking import Book
from controller.inventory.model.dated_ids import dated_id
from controller.inventory.model.definition import ResourceChange
from controller.inventory.model.units import DAY, to_instant
from controller.service.catalogue import inventory_changes, loading
from controller.service.core import Service
from controller.service.operations import reoptimization
from controller.settings import Settings

_DAYS = range(-14, 36)
_BY_WEEKDAY = (0.9, 0.7, 0.75, 0.95, 1.2, 0.8, 1.1)
_SECONDS_BETWEEN_REQUESTS = 1.5


def _timetable(today: datetime) -> dict[str, datetime]:
    return {
        dated_id(name, departs_at.date()): departs_at
        for name, hour in zip(flights.FLIGHTS, (8, 18), strict=False)
        for departs_at in (today + timedelta(days=day, hours=hour) for day in _DAYS)
    }


def _ferry(today: datetime) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Return the legs and products of one ferry sailing, which is a network of two legs."""
    sails = today + timedelta(days=10, hours=9)
    first, second = (dated_id(name, sails.date()) for name in ("Port-Isle", "Isle-Point"))
    trips = (
        ("Port to Isle", first, 40),
        ("Isle to Point", second, 35),
        ("Port to Point", f"{first}+{second}", 60),
    )
    products = [
        {"product": f"{name}, {kind}", "resources": legs, "fare": fare * times, "mean": mean}
        for name, legs, fare in trips
        for kind, times, mean in (("flexible", 2, 20), ("saver", 1, 45))
    ]
    return [{"resource": leg, "capacity": 80, "departs_at": sails} for leg in (first, second)], products


def build(url: str, seed: int) -> list[str]:
    """Fill a database with past sales on a virtual clock. Return the flights that are over a day from departure."""
    real_now, chance = to_instant(datetime.now(UTC)), random.Random(seed)
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    timetable, (legs, products) = _timetable(today), _ferry(today)
    now = to_instant(today) + (_DAYS[0] - flights.SELLING_DAYS) * DAY
    rows, sales = list[dict[str, Any]](), list[tuple[int, Book | Cancel]]()
    for resource, departs_at in timetable.items():
        own, curves = flights.tables(departs_at, flights.SELLING_DAYS, [resource])
        forecast = _BY_WEEKDAY[departs_at.weekday()]
        rows += [row | {"mean": row["mean"] * forecast, "sd": row["sd"] * forecast} for row in own]
        surprise = chance.choices((1, 1.9, 0.4), (46, 2, 2))[0]
        for each in flights.arrivals([resource], chance.getrandbits(32), forecast * surprise):
            key = f"{resource}-{each.booking}"
            command = Book(key, (resource,), each.fare.name, each.seats) if each.fare else Cancel(key)
            sales.append((to_instant(departs_at) - round(each.left * flights.SELLING_DAYS * DAY), command))
    sails = to_instant(legs[0]["departs_at"])
    for product in products:
        name = product["product"]
        sales += [
            (chance.randrange(now, sails), Book(f"{name} {n}", (), product=name))
            for n in range(product["mean"])
        ]
    sales.sort(key=lambda sale: sale[0])

    with closing(Service(Settings.model_construct(database_url=url), lambda: now)) as service:
        loading.load(service, Inventory(Sources(rows + legs, curves, products=products), Reading()))
        past = (sale for sale in sales if sale[0] < real_now)
        for turn, (_, together) in enumerate(groupby(past, key=lambda sale: sale[0] // (DAY // 4))):
            times, commands = zip(*together, strict=True)
            now = times[0]
            if turn % 8 == 0:
                reoptimization.reoptimize(service, reoptimization.due_ids(service))
            service.write(commands)
        now, ahead = (
            real_now,
            [key for key, departs_at in timetable.items() if to_instant(departs_at) > real_now + DAY],
        )
        # One flight gets a smaller aircraft at short notice, so that the console has an alert to show.
        inventory_changes.change(
            service, [Define(ResourceChange(ahead[1], {"capacity": flights.SEATS * 2 // 3}), now)]
        )
    return ahead


def keep_selling(daemon: Daemon, resources: list[str], seed: int) -> None:
    """Send bookings until interrupted. Old ones are cancelled, so that the flights do not fill up."""
    chance, held = random.Random(seed), list[str]()
    for number in count():
        fare = chance.choices(flights.FARES, [each.mean for each in flights.FARES])[0]
        request = {"id": f"live-{number}", "resource": chance.choice(resources), "class": fare.name}
        if daemon.call("POST", "/v1/bookings", request)["decision"] == "accepted":
            held.append(request["id"])
        if len(held) > 5 * len(resources):
            daemon.call("POST", f"/v1/bookings/{held.pop(0)}/cancel", {})
        time.sleep(_SECONDS_BETWEEN_REQUESTS)
