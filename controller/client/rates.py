"""The methods of `Controller` that read rates and approve new ones."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from controller.client.base import MethodGroup, selection
from controller.schemas import responses
from controller.schemas.fields import parse
from controller.schemas.requests.rates import ApprovalRequest
from controller.service.rates import approvals, calendar, reasons


class RateMethods(MethodGroup):
    def rates(
        self,
        series: str | None = None,
        *,
        from_date: date | str | None = None,
        to_date: date | str | None = None,
    ) -> list[responses.RateRow]:
        """List each date's price, availability and open lengths of stay (see docs/rates.md).

        Args:
            series: Only this series.
            from_date: The first date. The default is the dates that have yet to depart.
            to_date: The last date, which is included.

        Returns:
            A row for each night and departure, in order of series and date.

        Raises:
            NotFound: There is no such series.
            InvalidInput: The dates cannot be used, or select more than 50,000 rows.

        Example:
            >>> [(row["date"], row["price"], row["available"]) for row in ctl.rates(series="XY100")]
            [('2035-03-01', 100, 20)]
        """
        return calendar.rates(self._service, selection(series, from_date, to_date))

    def explain_rates(
        self,
        series: str | None = None,
        *,
        from_date: date | str | None = None,
        to_date: date | str | None = None,
    ) -> list[responses.ExplainedRate]:
        """List the rows of `rates`, each with the figures behind it and its reasons in sentences.

        Args:
            series: Only this series.
            from_date: The first date. The default is the dates that have yet to depart.
            to_date: The last date, which is included.

        Returns:
            A row for each night and departure, in order of series and date.

        Raises:
            NotFound: There is no such series.
            InvalidInput: The dates cannot be used, or select more than 50,000 rows.

        Example:
            >>> ctl.explain_rates(series="XY100")[0]["reasons"][0]
            '100.00 is the price of class Q, the cheapest that is open.'
        """
        return reasons.explained_rates(self._service, selection(series, from_date, to_date))

    def proposals(
        self,
        series: str | None = None,
        *,
        from_date: date | str | None = None,
        to_date: date | str | None = None,
    ) -> list[responses.Proposal]:
        """List the new rates that wait for approval, on dates that have `needs_approval`.

        Args:
            series: Only this series.
            from_date: The first date.
            to_date: The last date, which is included.

        Returns:
            Each proposal beside the rate in force, in order of series and date.

        Raises:
            NotFound: There is no such series.
            InvalidInput: The dates cannot be used, or select more than 50,000 rows.

        Example:
            >>> _ = ctl.update("XY100:2035-03-01", method="price", needs_approval=True, price_step=50)
            >>> [(each["class"], each["in_force"], each["proposed"]) for each in ctl.proposals()]
            [('Y', 300, 400), ('Q', 100, 200)]
        """
        return approvals.proposals(self._service, selection(series, from_date, to_date))

    def approve(
        self,
        series: str | None = None,
        *,
        from_date: date | str | None = None,
        to_date: date | str | None = None,
        rates: Iterable[Mapping[str, Any]] | None = None,
    ) -> list[responses.Proposal]:
        """Put proposed rates into force, all or nothing. With no argument, every proposal is approved.

        Args:
            series: Only this series.
            from_date: The first date.
            to_date: The last date, which is included.
            rates: In place of a selection, the prices that a person saw, each with its "resource", its "price" and
                any "class". They go into force whatever is proposed by now.

        Returns:
            The rates that changed. "in_force" is the rate before.

        Raises:
            NotFound: There is no such series or resource.
            InvalidInput: A price is outside its bounds or off its step, or its resource needs no approval.

        Example:
            >>> _ = ctl.update("XY100:2035-03-01", method="price", needs_approval=True, price_step=50)
            >>> len(ctl.approve(series="XY100")), ctl.proposals()
            (2, [])
        """
        given = {"series": series, "from": from_date, "to": to_date, "rates": rates}
        return approvals.approve(self._service, parse(ApprovalRequest, given))
