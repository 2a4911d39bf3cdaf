"""pretix from PyPI, whose customers order through its own API while it and the daemon are killed."""

import argparse
import statistics
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from pretix_audit import availability, best_price, booking_limits, differences
from pretix_crowd import Crowd
from pretix_playhouse import POLL_SECONDS, Finding, Playhouse, check
from pretix_shop import NoRoom, Order, Show
from programs import say

PACKAGES: dict[str, str] = {}

_DEMAND = (10, 20, 30)
"""This protects 10 and 30 seats, so a hall of 34 has the limits 34, 24 and 4."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=1, help="Decides what the crowd orders.")
    parser.add_argument(
        "--patience-seconds", type=float, default=60, help="How long the daemon may take to follow a change."
    )


class Season:
    """The steps of the trial. Each raises a `Finding` if the controller fails it."""

    def __init__(self, house: Playhouse, seed: int) -> None:
        self.house, self.shop = house, house.shop
        self.crowd = Crowd(self.shop, [house.steady, house.reforecast], seed)
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self._limits: dict[Show, list[int]] = {}

    def _buy(self, show: Show, product: str, tickets: int = 1, *, paid: bool = True) -> Order:
        if order := self.shop.buy(show, product, tickets, paid=paid):
            return order
        raise Finding(f"pretix refused {tickets} {product} for {show}")

    def _buy_the_last(self, show: Show, product: str, tickets: int) -> Order:
        """Show that exactly so many tickets are left, by buying them."""
        check(
            f"an order of {tickets + 1} {product} for {show}", self.shop.buy(show, product, tickets + 1), None
        )
        order = self._buy(show, product, tickets)
        check(f"an order of one more {product} for {show}", self.shop.buy(show, product), None)
        return order

    def _expect_count(self, show: Show, *sold: int) -> float:
        expected = dict(zip(show.items, sold, strict=True))
        return self.house.expect(f"our sales for {show}", partial(self.house.counted, show), expected)

    def _expect_room(self, show: Show) -> float:
        expected = availability(self._limits[show], self.shop.sold(show))
        return self.house.expect(
            f"what pretix would sell for {show}", partial(self.shop.room, show), expected
        )

    def _expect_every_room(self) -> None:
        for show in self._limits:
            self._expect_room(show)

    def _reoptimize(self, show: Show, demand: tuple[int, ...]) -> None:
        sold = self.shop.sold(show)
        self._expect_count(show, *sold)
        self._limits[show] = booking_limits(show.capacity, demand, sold)
        self.house.reoptimize(show, demand)

    def history(self) -> None:
        """Past orders arrive as history."""
        house = self.house
        expected = {str(show.starts_at.date()): [0, 0.0] for show in house.past}
        for order in house.past_orders:
            totals = expected[str(order.show.starts_at.date())]
            totals[0] += len(order.positions)
            totals[1] += order.total

        def earned() -> dict[str, list[float]]:
            periods = house.http.get("/v1/performance?series=hamlet&by=day").json().get("periods", [])
            return {
                each["period"]: [each["units_sold"], each["revenue"]]
                for each in periods
                if each["units_sold"]
            }

        house.expect("the tickets and revenue of past dates", earned, expected)

    def shadow(self) -> None:
        """Shadow mode follows the shop and writes nothing."""
        house = self.house
        self._expect_agreement()
        for show in house.on_sale:
            check(f"the capacity of {show}", (house.resource(show) or {}).get("capacity"), show.capacity)
        for show in (house.limited, house.reforecast):
            self._reoptimize(show, _DEMAND)
        self._reoptimize(house.steady, (7, 8, 30))
        for show in (house.changing, house.moved_to, house.backlogged):
            self._reoptimize(show, (5, 5, 5))
        self._reoptimize(house.gala, (9, 20))
        house.reoptimize(house.tangled, (9, 20))
        for show in (*house.priced, house.priced_gala):
            house.update(show, method="price", price_step=1)
            house.reoptimize(show, [10], spread=None)
        # Once the second order is counted, a whole poll has passed since these limits were set.
        for sold in (1, 2):
            self._buy(house.backlogged, "Full")
            self._expect_count(house.backlogged, sold, 0, 0)
        check("changes in shadow mode", self.shop.changes_by_controller(), [])
        check("changes in shadow mode", [*differences(house.shop_before, self.shop.snapshot())], [])

    def going_live(self) -> None:
        """The daemon is killed amid its first writes."""
        house = self.house
        house.leave_shadow_mode()
        house.expect("whether anything was written", lambda: bool(self.shop.changes_by_controller()), True)
        with house.daemon_killed():
            say(f"it was killed after write {len(self.shop.changes_by_controller())}")

    def limits(self) -> None:
        """The cheap ticket closes at our limit, and reopens after a cancellation and a re-optimisation."""
        self._expect_every_room()
        show = self.house.limited
        first = self._buy(show, "Saver")
        self._buy_the_last(show, "Saver", 3)
        self._buy(show, "Full")
        self._expect_count(show, 1, 0, 4)
        self.shop.mark(first, "canceled")
        self._expect_count(show, 1, 0, 3)
        self.house.wait_for_a_round()
        self._buy_the_last(show, "Saver", 1)
        for demand in ((10, 17, 30), (10, 19, 30), (10, 15, 30)):
            self._reoptimize(show, demand)
            self.seconds["limit_to_shop"].append(self._expect_room(show))
        self._buy(show, "Saver", 2)
        self._expect_count(show, 1, 0, 6)

    def daemon_down(self) -> None:
        """pretix keeps the nesting while the daemon is down, which then reads more than a page of new orders."""
        house = self.house
        with house.daemon_killed():
            # Of 34 seats, 7 are sold. The last forecast protects 10 for Full and 15 more for Standard.
            for product, tickets in (("Saver", 2), ("Standard", 15), ("Full", 10)):
                self._buy_the_last(house.limited, product, tickets)
            for _ in range(55):
                self._buy(house.backlogged, "Saver", paid=False)
        self._expect_count(house.limited, 11, 15, 8)
        self._expect_count(house.backlogged, 2, 0, 55)

    def single_event(self) -> None:
        """A single event is controlled as a date of a series is."""
        show = self.house.gala
        self._buy_the_last(show, "Saver", 3)
        self._buy(show, "Full", 2)
        self._expect_count(show, 2, 3)
        self._reoptimize(show, (5, 20))
        self.seconds["limit_to_shop"].append(self._expect_room(show))
        self._buy_the_last(show, "Saver", 2)

    def statuses(self) -> None:
        """An order is followed through every status."""
        shop, show, other = self.shop, self.house.changing, self.house.moved_to

        def followed(*sold: int) -> None:
            self.seconds["order_to_count"].append(self._expect_count(show, *sold))

        order = self._buy(show, "Standard", 3, paid=False)
        followed(2, 3, 0)
        shop.mark(order, "paid")
        # Paying changes no count, so a later order shows when it has been read.
        unpaid = self._buy(show, "Saver", 2, paid=False)
        followed(2, 3, 2)
        shop.mark(unpaid, "expired")
        followed(2, 3, 0)
        shop.mark(unpaid, "paid")
        followed(2, 3, 2)
        shop.mark(unpaid, "canceled")
        followed(2, 3, 0)
        shop.cancel_ticket(order)
        followed(2, 2, 0)
        shop.move_ticket(order, other)
        followed(2, 1, 0)
        self._expect_count(other, 0, 1, 0)

    def prices(self) -> None:
        """Under `price`, the shop asks our offer, and asks more once a customer has paid it."""
        house = self.house

        def asked(show: Show) -> float | None:
            order = self.shop.preview(show, "Seat")
            return order.total if order else None

        for show, going_price in zip((*house.priced, house.priced_gala), (100, 80, 100), strict=True):
            first, second = (round(best_price(going_price, 10, units)) for units in (5, 4))
            house.expect(f"the price of {show}", partial(asked, show), first)
            paid = self._buy(show, "Seat").total
            took = house.expect(f"the next price of {show}", partial(asked, show), second)
            self.seconds["order_to_new_price"].append(took)
            check(f"what a customer paid for {show}", paid, first)
            check(f"our revenue for {show}", (house.resource(show) or {}).get("revenue"), paid)

    def kills(self) -> None:
        """pretix and the daemon are each killed while customers order and limits move."""
        house, crowd = self.house, self.crowd

        def move_limits() -> None:
            house.reoptimize(house.reforecast, (10 + crowd.counts["accepted"] % 20, 20, 30))

        with crowd.ordering():
            crowd.wait_for_more("accepted", 6)
            move_limits()
            house.pretix.kill()
            crowd.wait_for_more("unanswered", 5)
            move_limits()
            house.pretix.start()
            crowd.wait_for_more("accepted", 8)
            move_limits()
            with house.daemon_killed():
                crowd.wait_for_more("accepted", 6)
                crowd.wait_for_more("refused", 1)
            crowd.wait_for_more("accepted", 6)
        self._expect_agreement()
        sold, limits = self.shop.sold(house.steady), self._limits[house.steady]
        over = [name for rank, name in enumerate(house.steady.items) if sum(sold[rank:]) > limits[rank]]
        check(f"the classes sold past their limits for {house.steady}", over, [])
        self._reoptimize(house.reforecast, _DEMAND)

    def _expect_agreement(self) -> None:
        for show in self.house.on_sale:
            self._expect_count(show, *self.shop.sold(show))

    def books(self) -> None:
        """Both agree on every date's sales and availability, and nothing is sold past the organiser's quota."""
        house = self.house
        self._expect_agreement()
        self._expect_every_room()
        oversold = [str(show) for show in house.on_sale if sum(self.shop.sold(show)) > show.capacity]
        check("oversold dates", oversold, [])
        self.history()
        house.bookctl("verify")

    def left_alone(self) -> None:
        """The organiser's quotas are never edited, and what cannot be modelled is named and left alone."""
        house, event = self.house, self.house.tangled.event
        changed = set(self.shop.changes_by_controller())
        theirs = {name for name in house.shop_before if name.startswith("quota")}
        check("the organiser's quotas that were edited", changed & theirs, set())
        check(f"changes to {event}", [name for name in changed if name.endswith(f" of {event}")], [])
        for command in (["doctor"], ["pretix", "status"]):
            check(
                f"whether `bookctl {' '.join(command)}` names the quota",
                "Front row" in house.bookctl(*command),
                True,
            )
        self._buy_the_last(house.tangled, "Saver", 12)
        self._expect_count(house.tangled, 0, 12)

    def detach(self) -> None:
        """`bookctl pretix detach` leaves the shop as it was."""
        house = self.house
        house.bookctl("pretix", "detach")
        # The daemon still runs, and this sale moves its offer.
        self._buy(house.priced_gala, "Seat")
        self._expect_count(house.priced_gala, 2)
        house.wait_for_a_round()
        check("changes left in the shop", [*differences(house.shop_before, self.shop.snapshot())], [])

    def secrecy(self) -> None:
        """The token is in no log, page or database of ours."""
        house = self.house
        pages = ("/v1/status", "/v1/alerts", "/v1/events", "/metrics", "/console/health")
        (house.folder / "pages").write_bytes(
            b"".join(house.http.get(each).raise_for_status().content for each in pages)
        )
        token = house.pretix.tokens["controller"].encode()
        files = [house.pretix.log, *filter(Path.is_file, house.folder.iterdir())]
        check(
            "the files that hold the token", [path.name for path in files if token in path.read_bytes()], []
        )


def run(_stack: ExitStack, folder: Path, arguments: argparse.Namespace) -> dict[str, Any]:
    house = Playhouse(folder, arguments.patience_seconds)
    say(f"pretix is up at {house.pretix.url}")
    season, findings = Season(house, arguments.seed), []
    steps = [
        season.history,
        season.shadow,
        season.going_live,
        # These two need no quota. A daemon creates none while a write of the one before may be under way.
        season.statuses,
        season.prices,
        season.limits,
        season.daemon_down,
        season.single_event,
        season.kills,
        season.books,
        season.left_alone,
        season.detach,
        season.secrecy,
    ]
    for step in steps:
        say(str(step.__doc__))
        try:
            step()
        except (Finding, NoRoom) as finding:
            say(f"FAILED: {finding}")
            findings.append(f"{step.__name__}: {finding}")
    seconds = {
        name: {"median": round(statistics.median(each), 2), "most": round(max(each), 2), "times": len(each)}
        for name, each in season.seconds.items()
    }
    return {
        "past_orders": len(house.past_orders),
        "orders_of_the_crowd": season.crowd.counts,
        "writes_to_the_shop": len(house.shop.changes_by_controller()),
        "poll_seconds": POLL_SECONDS,
        "seconds": seconds,
        "findings": findings,
    }
