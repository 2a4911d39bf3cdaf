"""Customers who order at random, and change their minds, whether or not anything is down."""

import random
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import httpx
from pretix_shop import NoRoom, Shop, Show
from programs import in_background, wait_for

_CUSTOMERS = 3


class Crowd:
    def __init__(self, shop: Shop, shows: list[Show], seed: int) -> None:
        self._shop, self._shows, self._seed = shop, shows, seed
        self._lock = threading.Lock()
        self.counts = Counter(accepted=0, refused=0, unanswered=0)

    @contextmanager
    def ordering(self) -> Iterator[None]:
        stop = threading.Event()
        customers = [in_background(partial(self._keep_ordering, n, stop)) for n in range(_CUSTOMERS)]
        try:
            yield
        finally:
            stop.set()
            for customer in customers:
                customer.result()

    def wait_for_more(self, outcome: str, orders: int) -> None:
        enough = self.counts[outcome] + orders
        wait_for(f"{orders} more {outcome} orders", lambda: self.counts[outcome] >= enough, every=0.02)

    def _keep_ordering(self, customer: int, stop: threading.Event) -> None:
        chance = random.Random(f"{self._seed} {customer}")
        while not stop.wait(chance.uniform(0.05, 0.4)):
            try:
                outcome = "accepted" if self._visit(chance) else "refused"
            except NoRoom:
                outcome = "refused"
            except httpx.TransportError:
                outcome = "unanswered"
            with self._lock:
                self.counts[outcome] += 1

    def _visit(self, chance: random.Random) -> bool:
        show, other = chance.sample(self._shows, 2)
        order = self._shop.buy(show, chance.choice([*show.items]), chance.randint(1, 3), paid=False)
        if order is None:
            return False
        match chance.choice(["pending", "paid", "paid", "expired", "canceled", "fewer", "moved"]):
            case "paid" | "expired" | "canceled" as status:
                self._shop.mark(order, status)
            case "fewer" if len(order.positions) > 1:
                self._shop.cancel_ticket(order)
            case "moved":
                self._shop.move_ticket(order, other)
        return True
