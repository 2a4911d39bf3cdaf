"""Sell the generated flights through the daemon, narrating one of them."""

import contextlib
import signal
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.demo import flights, hotel, live
from controller.demo.process import Daemon, running_daemon
from controller.errors import BookctlError
from controller.files.formats.inventory import Inventory, Sources
from controller.files.parsing.table import Reading
from controller.inventory.model.units import MONEY_SCALE, to_number
from controller.replay.measures import Season, rom
from controller.service.catalogue import loading
from controller.service.core import Service
from controller.service.operations import journal
from controller.settings import Settings

_SNAPSHOTS = 12
_GATE_SECONDS = 1.5
_MOST_BEHIND_SECONDS = 1
_LIVE_INTERVAL_SECONDS = 60


def run_demo(
    narrate: Callable[[str], None],
    conclude: Callable[[dict[str, Any]], None],
    *,
    seconds: float,
    seed: int,
    port: int,
    keep_serving: bool,
) -> None:
    """Run the demo, passing each line of commentary to `narrate` and the final score to `conclude`.

    With `keep_serving`, a daemon then goes on selling a fuller timetable until it is interrupted, and a second
    serves a hotel. Each has its own database, so that no page adds rooms to seats.
    """
    # Exiting on SIGTERM runs the context managers, which stop the daemon and delete its folder.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with TemporaryDirectory(prefix="bookctl-demo-") as name:
        folder = Path(name)
        score = _sell_out(folder, port, narrate, seconds, seed)
        if not keep_serving:
            conclude(score)
            return
        narrate(
            "Filling a timetable with weeks of sales, and a hotel with a year of them, for the console ..."
        )
        url = f"sqlite:///{folder / 'live.db'}"
        on_sale = live.build(url, seed)
        (hotel_folder := folder / "hotel").mkdir()
        hotel_url = f"sqlite:///{hotel_folder / 'hotel.db'}"
        hotel.build(hotel_url, seed)
        with (
            running_daemon(folder, url, port, _LIVE_INTERVAL_SECONDS) as daemon,
            running_daemon(hotel_folder, hotel_url, 0, _LIVE_INTERVAL_SECONDS, hotel.CURRENCY) as inn,
        ):
            conclude(score | {"url": daemon.url, "database_url": url, "hotel_url": inn.url})
            _invite(daemon, url, on_sale[0], narrate)
            narrate(f"A hotel's console is at {inn.url}/")
            with contextlib.suppress(KeyboardInterrupt):
                live.keep_selling(daemon, on_sale, seed)


def _sell_out(
    folder: Path, port: int, narrate: Callable[[str], None], seconds: float, seed: int
) -> dict[str, Any]:
    url = f"sqlite:///{folder / 'demo.db'}"
    with (
        running_daemon(folder, url, port, seconds / flights.SELLING_DAYS) as daemon,
        contextlib.closing(Service(Settings.model_construct(database_url=url))) as service,
    ):
        narrate(f"The daemon is serving on {daemon.url}.")
        on_sale = timedelta(seconds=seconds + _GATE_SECONDS)
        departs_at = datetime.now(UTC) + on_sale
        resources = flights.resource_ids(departs_at)
        tables = flights.tables(departs_at, on_sale / timedelta(days=1), resources)
        loading.load(service, Inventory(Sources(*tables), Reading()))
        score = _sell(daemon, resources, narrate, seconds, seed)
        checked = journal.verify(service)
    if not checked["ok"]:
        raise BookctlError(f"the state differs from the journal: {checked['differences'][0]}")
    narrate(f"The journal's {checked['events']:,} entries rebuild the same state.")
    return score


def _sell(
    daemon: Daemon, resources: list[str], narrate: Callable[[str], None], seconds: float, seed: int
) -> dict[str, Any]:
    fares = ", ".join(f"{fare.name} {fare.price}" for fare in flights.FARES)
    narrate(
        f"{len(resources)} flights of {flights.SEATS} seats go on sale, at {fares}. Cheap fares book first."
    )
    narrate(f"{flights.SELLING_DAYS} days pass in {seconds:g} seconds. Limits (and seats) on {resources[0]}:")
    narrate("")
    narrate(
        "days left  sold" + "".join(f"{fare.name:>11}" for fare in flights.FARES) + "  bid price  version"
    )

    season = Season(dict.fromkeys(resources, flights.SEATS))
    accepted: dict[str, bool] = {}
    snapshots = [step / _SNAPSHOTS for step in range(1, _SNAPSHOTS + 1)]
    ends = time.time() + seconds
    for arrival in flights.arrivals(resources, seed):
        behind = time.time() - (ends - arrival.left * seconds)
        if behind > _MOST_BEHIND_SECONDS:
            # On a slow machine the flights are delayed, so that late requests are not refused as departed.
            ends += behind
            delayed = {"departs_at": datetime.fromtimestamp(ends + _GATE_SECONDS, UTC).isoformat()}
            for resource in resources:
                daemon.call("PUT", f"/v1/resources/{resource}", delayed)
        time.sleep(max(0.0, -behind))
        while snapshots and arrival.left <= snapshots[-1]:
            narrate(_snapshot(daemon, resources[0], snapshots.pop()))
        if arrival.fare is None:
            season.release(arrival.booking, None)
            if accepted[arrival.booking]:
                daemon.call("POST", f"/v1/bookings/{arrival.booking}/cancel", {})
            continue
        request = {
            "id": arrival.booking,
            "resource": arrival.resource,
            "class": arrival.fare.name,
            "quantity": arrival.seats,
        }
        answer = daemon.call("POST", "/v1/bookings", request)
        accepted[arrival.booking] = answer["decision"] == "accepted"
        if answer["reason"] != "departed":
            season.request(
                arrival.booking,
                (arrival.resource,),
                arrival.seats,
                arrival.fare.price * MONEY_SCALE,
                accepted[arrival.booking],
            )
    narrate(_snapshot(daemon, resources[0], 0))
    narrate("")

    final = daemon.call("GET", "/v1/resources")["resources"]
    revenue = sum(resource["revenue"] for resource in final)
    no_control, perfect = season.no_control().total(), season.perfect()[0].total()
    return {
        "requests": len(accepted),
        "accepted": sum(accepted.values()),
        "rejected": len(accepted) - sum(accepted.values()),
        "revenue": revenue,
        "no_control_revenue": to_number(no_control),
        "perfect_revenue": to_number(perfect),
        "rom": rom(revenue * MONEY_SCALE, no_control, perfect),
        "load_factor": sum(resource["sold"] for resource in final) / (flights.SEATS * len(resources)),
    }


def _snapshot(daemon: Daemon, resource: str, left: float) -> str:
    state = daemon.call("GET", f"/v1/resources/{resource}")
    limits = "".join(f"{row['limit']} ({row['available']})".rjust(11) for row in state["classes"])
    days = left * flights.SELLING_DAYS
    return f"{days:9.0f}{state['sold']:6}{limits}{state['bid_price']:11.2f}{state['version']:9}"


def _invite(daemon: Daemon, database_url: str, resource: str, narrate: Callable[[str], None]) -> None:
    request = f'{{"id": "mine", "resource": "{resource}", "class": "Y"}}'
    narrate("")
    narrate(f"The console is at {daemon.url}/ and bookings keep coming. Stop with Ctrl-C. Also try:")
    narrate(f"  curl {daemon.url}/v1/bookings -H 'Content-Type: application/json' -d '{request}'")
    narrate(f"  {Path(sys.executable).with_name('bookctl')} show {resource} --database-url {database_url}")
