"""Comparing each date's sales with pretix's own count, which finds any order that the cursor has missed."""

from controller.connectors.pretix.catalogue import Catalogue
from controller.connectors.pretix.date_controls import ShopBooks
from controller.connectors.pretix.orders import OrderReader
from controller.connectors.pretix.shop.api import ShopApi, ShopRefusal
from controller.connectors.pretix.shop.documents import QuotaCounts
from controller.service.core import Service


class QuotaReconciler:
    def __init__(
        self, service: Service, api: ShopApi, catalogue: Catalogue, orders: OrderReader, books: ShopBooks
    ) -> None:
        self._service, self._api, self._catalogue = service, api, catalogue
        self._orders, self._books = orders, books
        self._turn = 0
        self._checked_at: dict[int, int] = {}
        self._unexplained: dict[int, int] = {}
        """The differences that reading the orders again did not remove, so that it is not tried at every turn."""
        self._doubted: set[int] = set()
        """The dates whose orders are to be read again at their turn, even if the counts agree."""
        self.drift: dict[str, str] = {}
        """A message for each resource that differs."""

    def check_next(self) -> None:
        """Check the date that has waited longest."""
        catalogue, now = self._catalogue, self._service.clock()
        links = {
            key: catalogue.links[key]
            for key, main in catalogue.mains.items()
            if main.capacity is not None and key not in catalogue.unusable
        }
        coming = {key: link.resource for key, link in links.items() if link.resource and link.starts_at > now}
        self.drift = {name: message for name, message in self.drift.items() if name in coming.values()}
        if coming:
            key = min(coming, key=lambda key: (self._checked_at.get(key, 0), links[key].starts_at))
            self._turn = self._checked_at[key] = self._turn + 1
            if key in self._doubted:
                self._orders.reread(key)
                self._doubted.remove(key)
            self._check(key, coming[key])

    def _reread(self, key: int) -> None:
        """What the cursor missed on one date, as after a backup was restored, may have evened out on another."""
        before = self._our_count(key)
        self._orders.reread(key)
        if self._our_count(key) != before:
            self._doubted = self._catalogue.mains.keys() - {key}

    def _check(self, key: int, resource: str) -> None:
        theirs, ours = self._shop_count(key), self._our_count(key)
        for read in (self._orders.catch_up, lambda: self._reread(key)):
            if theirs is None or ours is None:
                return
            if theirs - ours in (0, self._unexplained.get(key)):
                break
            read()
            # Sales go on meanwhile, so only a count that is the same before and after the reading is trusted.
            if theirs != self._shop_count(key):
                return
            ours = self._our_count(key)
        if theirs is not None and ours is not None and theirs != ours:
            self._unexplained[key] = theirs - ours
            self.drift[resource] = (
                f"pretix counts {theirs} tickets, and its orders give the controller {ours}"
            )
        else:
            self._unexplained.pop(key, None)
            self.drift.pop(resource, None)

    def _shop_count(self, key: int) -> int | None:
        """None if the quota has gone."""
        main = self._catalogue.mains.get(key)
        if main is None or main.quota is None:
            return None
        try:
            counts = self._api.get(
                f"{self._catalogue.slug}/quotas/{main.quota.id}/availability/", QuotaCounts
            )
        except ShopRefusal as refusal:
            if refusal.is_missing:
                return None
            raise
        return counts.paid_orders + counts.pending_orders

    def _our_count(self, key: int) -> int | None:
        with self._service.database.snapshot() as connection:
            resource = self._catalogue.resources(connection, [key]).get(key)
            if resource is None or key not in self._catalogue.mains:
                return None
            return sum(self._books.shop_sold(connection, key, resource.at(self._service.clock())).values())
