"""The methods of `Controller` that read rates, write them for a channel manager, and approve new ones."""

import os
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from controller.client.base import MethodGroup, selection
from controller.connectors.rates_file import uploads
from controller.schemas import responses
from controller.schemas.fields import parse
from controller.schemas.requests.rates import ApprovalRequest, RatesFileRequest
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

    def write_rates_file(
        self,
        out: str | os.PathLike[str],
        *,
        template: str | os.PathLike[str] | None = None,
        changes: bool = False,
        since: int | None = None,
        preview: bool = False,
        series: str | None = None,
        from_date: date | str | None = None,
        to_date: date | str | None = None,
    ) -> responses.RatesFileResult:
        """Write the next file for a channel manager, and count it as sent (see docs/channel-managers.md).

        Args:
            out: Where to write it. With `changes` and no `since`, no file may have that name yet.
            template: The template's file. The default is the setting `rates_file.template`.
            changes: Only what has changed since the last file.
            since: Only what has changed since the file with this number.
            preview: Write the file only to look at, and do not count it as sent.
            series: Only this series.
            from_date: The first date.
            to_date: The last date, which is included.

        Returns:
            The file, which is None for a preview or if there was nothing to write, and warnings of what it lacks.

        Raises:
            NotFound: There is no such series.
            InvalidInput: The template or the dates cannot be used, or the file cannot be written.

        Example:
            >>> from pathlib import Path
            >>> _ = Path("agent.toml").write_text('columns = { Flight = "series", Day = "date", Fare = "price" }')
            >>> ctl.write_rates_file("fares.csv", template="agent.toml", changes=True)["file"]["number"]
            1
            >>> Path("fares.csv").read_text().splitlines()
            ['Flight,Day,Fare', 'XY100,2035-03-01,100.00']
        """
        given = {"changes": changes, "since": since, "series": series, "from": from_date, "to": to_date}
        request, service = parse(RatesFileRequest, given), self._service
        own = uploads.template_of(service, template)
        return uploads.write(service, own, request, Path(out), is_preview=preview)

    def copy_rates_file(
        self,
        out: str | os.PathLike[str],
        *,
        template: str | os.PathLike[str] | None = None,
        number: int | None = None,
    ) -> responses.RatesFile:
        """Write one of the last ten files for a channel manager again, byte for byte.

        Args:
            out: Where to write it.
            template: The template's file. The default is the setting `rates_file.template`.
            number: The file's number. The default is the last.

        Returns:
            When the file was made, and what it holds.

        Raises:
            NotFound: No such file is kept.
            InvalidInput: The template cannot be used, or the file cannot be written.

        Example:
            >>> from pathlib import Path
            >>> _ = Path("agent.toml").write_text('columns = { Flight = "series", Day = "date", Fare = "price" }')
            >>> _ = ctl.write_rates_file("fares.csv", template="agent.toml")
            >>> ctl.copy_rates_file("again.csv", template="agent.toml")["name"]
            'agent-0001-all.csv'
        """
        return uploads.copy(self._service, uploads.template_of(self._service, template), number, Path(out))

    def rates_file_status(
        self, *, template: str | os.PathLike[str] | None = None
    ) -> responses.RatesFileStatus:
        """Count the dates that wait for a file for a channel manager, and list the last files.

        Args:
            template: The template's file. The default is the setting `rates_file.template`.

        Returns:
            The count, the files from the newest, and warnings of what a file would lack.

        Raises:
            InvalidInput: The template cannot be used.

        Example:
            >>> from pathlib import Path
            >>> _ = Path("agent.toml").write_text('columns = { Flight = "series", Day = "date", Fare = "price" }')
            >>> ctl.rates_file_status(template="agent.toml")
            {'template': 'agent', 'waiting': 1, 'files': [], 'warnings': []}
        """
        return uploads.status(self._service, uploads.template_of(self._service, template))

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
