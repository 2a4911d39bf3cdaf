"""The methods of `Controller` that load, read, re-optimise, withdraw, close and remove inventory."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal
from typing import Any

from controller.client.base import MethodGroup, selection
from controller.files.formats.inventory import Inventory, Sources
from controller.files.parsing.table import Source
from controller.inventory.commands import RunOutcome
from controller.schemas import requests, responses
from controller.schemas.fields import parse
from controller.schemas.requests.selections import TargetRequest, WithdrawalRequest
from controller.schemas.responses.inventory import Removal, Reopening, Withdrawal
from controller.service.catalogue import inventory_changes, loading, lookups, withdrawals
from controller.service.operations import reoptimization


class InventoryMethods(MethodGroup):
    def load(
        self,
        inventory: Source,
        *,
        curves: Source | None = None,
        products: Source | None = None,
        segments: Source | None = None,
        past_demands: Source | None = None,
        cancel_rates: Source | None = None,
        in_parts: bool = False,
    ) -> responses.LoadResult:
        """Create or update resources and compute their limits, as `bookctl load` does.

        Each table is a path, or rows as dicts with the file's columns (see docs/files.md). For a resource
        that exists, a column that is left out keeps its value.

        Args:
            inventory: A row for each resource and class.
            curves: Booking curves, which say what share of demand is still to come on each day.
            products: Trips and stays that use several resources.
            segments: Customers who choose between classes, for the method `choice`.
            past_demands: The demand of past departures, for the method `empirical`.
            cancel_rates: Cancel rates by days before departure.
            in_parts: Check everything, then commit a series or network at a time, so that bookings go on
                during a large load. If it stops part-way, calling it again finishes it.

        Returns:
            The numbers of resources created, updated and unchanged, and any warnings.

        Raises:
            InvalidInput: A table cannot be used. The message names the row and column, and nothing is loaded.
            BookctlError: With the reason `partly_loaded`, a load in parts stopped, and the earlier parts stay.

        Example:
            >>> result = ctl.load([{"resource": "XY100:2035-03-01", "capacity": 24}])
            >>> result["created"], result["updated"]
            (0, 1)
        """
        sources = Sources(inventory, curves, segments, past_demands, cancel_rates, products)
        tables = Inventory(sources, self._service.settings.reading)
        return loading.load(self._service, tables, in_parts=in_parts)

    def update(self, resource: str, **fields: Any) -> responses.ResourceDocument:
        """Create or update one resource, and compute its limits.

        Args:
            resource: The resource's id.
            fields: The fields of `PUT /v1/resources/{id}`. One that is left out keeps its value, and None
                restores its default.

        Returns:
            The resource with its new limits.

        Raises:
            InvalidInput: A field is unknown or its value cannot be used.

        Example:
            >>> flight = ctl.update("XY100:2035-03-01", capacity=24)
            >>> [row["limit"] for row in flight["classes"]]
            [24, 13]
        """
        change = parse(requests.ResourceRequest, fields).change(resource, self._service.zone)
        return inventory_changes.define(self._service, change)[0]

    def show(self, resource: str) -> responses.ResourceDocument:
        """Read one resource's settings, limits, sales and availability.

        Args:
            resource: The resource's id.

        Returns:
            The resource, with its classes from the highest down.

        Raises:
            NotFound: There is no such resource.

        Example:
            >>> [(row["class"], row["available"]) for row in ctl.show("XY100:2035-03-01")["classes"]]
            [('Y', 20), ('Q', 9)]
        """
        return lookups.resource(self._service, resource)

    def resources(
        self,
        *,
        series: str | None = None,
        from_date: date | str | None = None,
        to_date: date | str | None = None,
    ) -> Iterator[responses.ResourceDocument]:
        """List resources: all of them, or those of a series or a span of departure dates.

        Args:
            series: Only the resources of this series.
            from_date: The first departure date.
            to_date: The last departure date, which is included.

        Returns:
            An iterator in order of id, which reads the database a page at a time.

        Raises:
            InvalidInput: A date cannot be read, or `to_date` is before `from_date`.

        Example:
            >>> [flight["id"] for flight in ctl.resources(series="XY100", from_date="2035-03-01")]
            ['XY100:2035-03-01']
        """
        return lookups.resources(self._service, selection(series, from_date, to_date))

    def products(self, resource: str | None = None) -> Iterator[responses.ProductDocument]:
        """List products: all of them, or those that use a resource.

        Args:
            resource: Only the products that use this resource.

        Returns:
            An iterator in order of id, which reads the database a page at a time.

        Raises:
            NotFound: There is no such resource. It is raised when iteration begins.

        Example:
            >>> leg = {"resource": "AB", "capacity": 9}
            >>> _ = ctl.load([leg], products=[{"product": "saver", "resources": "AB", "fare": 80, "mean": 5}])
            >>> [each["product"] for each in ctl.products("AB")]
            ['saver']
        """
        return lookups.products(self._service, resource)

    def bookings(self, resource: str) -> list[responses.BookingDocument]:
        """List the bookings and holds that have units on a resource now.

        Args:
            resource: The resource's id.

        Returns:
            The bookings, the earliest made first. A stay or a trip is listed on each of its resources.

        Raises:
            NotFound: There is no such resource.

        Example:
            >>> _ = ctl.book("b1", "XY100:2035-03-01", "Y", quantity=2)
            >>> [(each["id"], each["remaining"]) for each in ctl.bookings("XY100:2035-03-01")]
            [('b1', 2)]
        """
        return lookups.bookings_on(self._service, resource)

    def withdraw(
        self,
        resource: str | None = None,
        *,
        reason: str,
        series: str | None = None,
        from_date: date | str | None = None,
        to_date: date | str | None = None,
    ) -> Withdrawal:
        """Cancel departures or close nights for sale. Their bookings are kept until you move or cancel them.

        Args:
            resource: The resource's id. Leave it out to select by series and dates.
            reason: Why, for the journal.
            series: Select the resources of this series.
            from_date: The first date to select.
            to_date: The last date to select, which is included.

        Returns:
            The ids of the resources, and the bookings that are on them.

        Raises:
            NotFound: There is no such resource, or the selection has none that has yet to depart.
            InvalidInput: The resource was closed with a count of who came, or has been archived.

        Example:
            >>> _ = ctl.book("b1", "XY100:2035-03-01", "Y")
            >>> [each["id"] for each in ctl.withdraw("XY100:2035-03-01", reason="storm")["bookings"]]
            ['b1']
            >>> ctl.book("b2", "XY100:2035-03-01", "Y")["reason"]
            'withdrawn'
        """
        fields = {"resource": resource, "series": series, "from": from_date, "to": to_date, "reason": reason}
        return withdrawals.withdraw(self._service, parse(WithdrawalRequest, fields))

    def reopen(
        self,
        resource: str | None = None,
        *,
        series: str | None = None,
        from_date: date | str | None = None,
        to_date: date | str | None = None,
    ) -> Reopening:
        """Put withdrawn resources back on sale.

        Args:
            resource: The resource's id. Leave it out to select by series and dates.
            series: Select the resources of this series.
            from_date: The first date to select.
            to_date: The last date to select, which is included.

        Returns:
            The ids of the resources that had been withdrawn.

        Raises:
            NotFound: There is no such resource, or the selection has none.

        Example:
            >>> _ = ctl.withdraw(series="XY100", reason="strike")
            >>> ctl.reopen(series="XY100")
            {'resources': ['XY100:2035-03-01']}
        """
        fields = {"resource": resource, "series": series, "from": from_date, "to": to_date}
        return withdrawals.reopen(self._service, parse(TargetRequest, fields))

    def remove(
        self,
        resource: str | None = None,
        *,
        series: str | None = None,
        from_date: date | str | None = None,
        to_date: date | str | None = None,
    ) -> Removal:
        """Remove a resource, or those of a series, all or nothing. The journal keeps their entries.

        Args:
            resource: The resource's id. Leave it out to select by series and dates.
            series: Select the resources of this series.
            from_date: The first date to select.
            to_date: The last date to select, which is included.

        Returns:
            The ids of the resources that were removed.

        Raises:
            NotFound: There is no such resource, or the selection has none.
            InvalidInput: One has bookings or is used by a product, or dates were given with no series.

        Example:
            >>> ctl.remove("XY100:2035-03-01")
            {'removed': ['XY100:2035-03-01']}
        """
        fields = {"resource": resource, "series": series, "from": from_date, "to": to_date}
        return withdrawals.remove_resources(self._service, parse(TargetRequest, fields))

    def remove_product(self, product: str) -> Removal:
        """Remove a product that has no bookings, and re-optimise its network.

        Args:
            product: The product's id.

        Returns:
            The id of the product that was removed.

        Raises:
            NotFound: There is no such product.
            InvalidInput: It has bookings.

        Example:
            >>> leg = {"resource": "AB", "capacity": 9}
            >>> _ = ctl.load([leg], products=[{"product": "saver", "resources": "AB", "fare": 80, "mean": 5}])
            >>> ctl.remove_product("saver")
            {'removed': ['saver']}
        """
        return withdrawals.remove_product(self._service, product)

    def reoptimize(self, resource: str) -> responses.RunResult:
        """Recompute one resource's limits now, whether or not it is due.

        Args:
            resource: The resource's id.

        Returns:
            The resource, with an "outcome" such as "published" or "unchanged". A solve that fails is the
            outcome "failed", and not an exception.

        Raises:
            NotFound: There is no such resource.

        Example:
            >>> ctl.reoptimize("XY100:2035-03-01")["outcome"]
            'unchanged'
        """
        return reoptimization.reoptimize_one(self._service, resource)

    def run_due(self) -> Mapping[str, RunOutcome]:
        """Re-optimise every resource that is due, as the daemon's scheduler would now.

        Returns:
            The outcome for each resource that was due, by its id. A solve that fails is the outcome "failed",
            and not an exception.

        Raises:
            Unavailable: The database is unreachable or too busy.

        Example:
            >>> ctl.run_due()  # The flight has only just been solved.
            {}
            >>> with Controller("sqlite:///example.db", clock=lambda: datetime(2035, 2, 15)) as later:
            ...     later.run_due()
            {'XY100:2035-03-01': 'published'}
        """
        return reoptimization.reoptimize(self._service, reoptimization.due_ids(self._service))

    def close_departure(
        self,
        resource: str,
        *,
        shows: int | None = None,
        denied: int | None = None,
        denied_cost: Decimal | float | str | None = None,
    ) -> responses.ResourceDocument:
        """End a resource's sales, and record who came and who was turned away.

        Calling it again with other figures corrects them.

        Args:
            resource: The resource's id.
            shows: The units that came. The default is all that are still booked.
            denied: The units that were turned away. The default is the shows over capacity.
            denied_cost: The total paid to those turned away. The default is the resource's cost for each.

        Returns:
            The resource, with the figures under "boarding".

        Raises:
            NotFound: There is no such resource.
            InvalidInput: The figures do not fit the bookings or the capacity.

        Example:
            >>> _ = ctl.book("b1", "XY100:2035-03-01", "Y", quantity=5)
            >>> ctl.close_departure("XY100:2035-03-01", shows=4)["boarding"]
            {'shows': 4, 'denied': 0, 'denied_cost': 0}
        """
        request = parse(requests.CloseRequest, {"shows": shows, "denied": denied, "denied_cost": denied_cost})
        return reoptimization.close_departure(self._service, request.command(resource))
