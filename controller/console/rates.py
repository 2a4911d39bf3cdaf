"""The calendar of rates, the page of one rate, and the approval of proposals."""

import json
from collections import defaultdict
from datetime import date, timedelta
from typing import Any

from starlette.responses import Response

from controller.api.routes.rates import download as as_download
from controller.console.overview import month_of
from controller.console.rendering import local, url
from controller.console.visit import Visit, go_to
from controller.errors import InvalidInput
from controller.schemas import values
from controller.schemas.fields import checked, parse
from controller.schemas.requests import SelectionRequest
from controller.schemas.requests.rates import ApprovalRequest, RatesRequest
from controller.service.catalogue import listings, lookups
from controller.service.rates import approvals, calendar, reasons

_SERIES_SHOWN = 8
_PROPOSALS_SHOWN = 1000


def month(visit: Visit) -> Response:
    """Show a month, with a row for each date and a column for each series."""
    service, search = visit.service, visit.parsed(listings.Search)
    today = local(service.clock(), service.zone).date()
    names = [search.series] if search.series else listings.series_names(service, search, _SERIES_SHOWN)
    names, has_more = names[:_SERIES_SHOWN], bool(names[_SERIES_SHOWN:])
    spans = [span for name in names if (span := listings.span_of(service, name))]
    opens, ends = (
        min((span[0] for span in spans), default=today),
        max((span[1] for span in spans), default=today),
    )
    start = month_of(search.first_date or max(today, opens))
    last = month_of(start, 1) - timedelta(days=1)
    first = today if start <= today <= last else start

    cells: dict[tuple[str, date], list[Any]] = defaultdict(list)
    waiting = 0
    for name in names:
        selection = parse(SelectionRequest, {"series": name, "from": first, "to": last})
        for rate in reasons.explained_rates(service, selection):
            cells[name, date.fromisoformat(rate["date"])].append(rate)
        waiting += len(approvals.proposals(service, selection))
    return visit.page(
        "rates",
        names=names,
        days=[first + timedelta(days=n) for n in range((last - first).days + 1)],
        cells=dict(cells),
        waiting=waiting,
        earlier=month_of(start, -1) if start > max(today, opens) else None,
        later=month_of(start, 1) if last < ends else None,
        page=search.page,
        has_more=has_more,
    )


def download(visit: Visit) -> Response:
    request = visit.parsed(RatesRequest)
    return as_download(calendar.rates(visit.service, request), "xlsx" if request.format == "xlsx" else "csv")


def show(visit: Visit) -> Response:
    service, key = visit.service, checked("id", values.name, visit.required("id"))
    resource = lookups.find_resource(service, key)
    if not (found := reasons.explained(service, [key])):
        raise InvalidInput(f"{key!r} has no departure time, so it has no rate")
    now = service.clock()
    return visit.page(
        "rate",
        rate=found[0],
        day=date.fromisoformat(found[0]["date"]),
        is_on_sale=resource.on_sale(now),
        proposals=approvals.proposals_on([resource.at(now)], service.zone, now),
        overrides=lookups.overrides(service, key, include_ended=False),
    )


def proposals(visit: Visit) -> Response:
    found = approvals.proposals(visit.service, visit.parsed(SelectionRequest))
    return visit.page("proposals", proposals=found[:_PROPOSALS_SHOWN], count=len(found))


def approve(visit: Visit) -> Response:
    """Approve the prices that the form showed, which each ticked box carries, whatever is proposed by now."""
    try:
        seen = [json.loads(value) for name, value in visit.fields.items() if name.startswith("seen.")]
    except (ValueError, RecursionError):
        raise InvalidInput("The form is damaged. Go back, reload and try again.") from None
    if not seen:
        raise InvalidInput("No rate is ticked, so none was approved.")
    approvals.approve(visit.signed_service, parse(ApprovalRequest, {"rates": seen}))
    if key := visit.fields.get("rate"):
        return go_to(url("rate", id=key, done="approved"))
    kept = {name: visit.fields.get(name) for name in ("series", "from", "to")}
    return go_to(url("proposals", **kept, done="approved"))
