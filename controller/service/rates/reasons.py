"""Why each rate is what it is, in figures and in sentences."""

from collections.abc import Collection, Iterator

from controller.inventory.controls import offers
from controller.inventory.model.definition import PRICE, Definition
from controller.inventory.model.price_range import (
    DEFAULT_FRAT5,
    PriceRange,
    has_own_frat5,
    price_range,
    stated,
)
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import MONEY_SCALE, Instant, to_number
from controller.inventory.rates.date_rates import DateRate
from controller.planning.forecast_totals import ForecastTotals
from controller.schemas import views
from controller.schemas.optional_values import number_or_none
from controller.schemas.requests import SelectionRequest
from controller.schemas.responses import ExplainedRate, RateRow
from controller.service.core import Service
from controller.service.figures.expected_units import learned_units
from controller.service.rates.calendar import RateCalendar, selected_ids
from controller.store.queries import inventory, networks
from controller.wording import count_of


def explained_rates(service: Service, request: SelectionRequest) -> list[ExplainedRate]:
    with service.database.snapshot() as connection:
        ids = selected_ids(connection, request, service.zone, service.clock())
    return explained(service, ids)


def explained(service: Service, ids: Collection[str]) -> list[ExplainedRate]:
    """Explain those of these resources that have a date, in order of series and date."""
    now = service.clock()
    with service.database.snapshot() as connection:
        calendar = RateCalendar(connection, ids, service.zone, now)
        calendar.ledger.curves = inventory.curves(connection)
        networks.extend(connection, calendar.ledger)
    totals = ForecastTotals(calendar.ledger, calendar.listed, now)

    def to_come(resource: Resource) -> float | None:
        if resource.has_departed(now) or totals.since(resource) is None:
            return None
        # The optimiser's own total is adjusted for cancellations, and would disagree with the outlook's.
        learned = learned_units(resource, now)
        return learned.to_come if learned else totals.at(resource, now)

    return [
        _explained(calendar.row(each), calendar.dates[each.id], to_come(each), now)
        for each in calendar.listed
    ]


def _explained(row: RateRow, date: DateRate, to_come: float | None, now: Instant) -> ExplainedRate:
    resource, (price, own, product) = date.resource, date.asked
    definition = resource.definition
    rate, next_rate = offers.rate_of(date.priced_as, own, now), offers.rate_of(resource, own, now)
    allowed = price_range(definition, own) if definition.method == PRICE else None
    learned = definition.learned if allowed and not has_own_frat5(definition) else None
    scale = learned.frat5_scale if learned else None
    stated_excess = (stated(definition, own)[0] or DEFAULT_FRAT5) - 1
    listed_as = None if price is None else "fare" if own or product else "going_price"
    found: ExplainedRate = {
        **row,
        "class": own.name if own else None,
        "set_by": rate.set_by if rate else listed_as,
        "going_price": number_or_none(product.fare if product else offers.list_price(definition, own)),
        "markup": round(allowed.markup / MONEY_SCALE, 4) if allowed else None,
        "to_come": to_come,
        "units_left": resource.left,
        "frat5": allowed.frat5 if allowed else None,
        "frat5_low": 1 + stated_excess * scale[1] if scale else None,
        "frat5_high": 1 + stated_excess * scale[2] if scale else None,
        "proposed": to_number(next_rate.proposed) if next_rate and next_rate.set_by == "approval" else None,
        "overrides": [views.override_document(each) for each in resource.overrides if not each.expired(now)],
        "reasons": [],
    }
    if not row["available"]:
        found["reasons"].append(f"{_why_none(date, now)}, so the price is what its last unit would ask.")
    if rate is None:
        found["reasons"].append(_without_a_rate(date))
    elif rate.set_by == "override":
        fixed = resource.latest_override("price", (own.name if own else "",), now)
        assert fixed is not None
        found["reasons"].append(f"{fixed.author} fixed the price at {_amount(rate.price)}: {fixed.reason}")
    elif rate.set_by == "priced_from":
        found["reasons"].append(_from_base(definition))
    elif allowed:
        found["reasons"] += [*_from_demand(found, allowed, rate), *_guard_rails(definition, allowed, rate)]
    if found["proposed"] is not None:
        found["reasons"].append(f"A new rate of {found['proposed']:,.2f} is waiting for approval.")
    if to_come is not None:
        found["reasons"].append(
            f"Demand still to come is {to_come:,.1f}{' at the going price' if allowed else ''},"
            f" for {count_of(resource.left, 'unit')} left."
        )
    found["reasons"] += _stay_controls(row, date, now)
    return found


def _amount(money: float) -> str:
    return f"{money / MONEY_SCALE:,.2f}"


def _why_none(date: DateRate, now: Instant) -> str:
    resource = date.resource
    if resource.definition.withdrawn is not None:
        return "It is withdrawn from sale"
    if resource.has_departed(now):
        return "Its sales have ended"
    if not resource.left:
        return "It is sold out"
    return "An override closes it" if resource.overridden("close", now) else "It is closed"


def _without_a_rate(date: DateRate) -> str:
    price, own, product = date.asked
    if price is None:
        return "It has no price yet. Import its history, or give its series a going_price."
    if named := product.id if product else own.name if own else None:
        which = "the cheapest that is open" if date.available else "which the last unit would be sold in"
        return f"{_amount(price)} is the price of {'product' if product else 'class'} {named}, {which}."
    return f"{_amount(price)} is the going price. The controller does not set prices here, and only chooses the stays."


def _from_base(definition: Definition) -> str:
    factor, difference = definition.price_factor, definition.price_difference
    times = f", times {factor:g}" if factor else ""
    more = f", {'plus' if difference > 0 else 'less'} {_amount(abs(difference))}" if difference else ""
    return f"It is the price of {definition.priced_from} on this date{times}{more}, within its own bounds and step."


def _from_demand(found: ExplainedRate, allowed: PriceRange, rate: offers.Rate) -> Iterator[str]:
    low, high = found["frat5_low"], found["frat5_high"]
    learned = f" (learned, and likely {low:.2f} to {high:.2f})" if low and high else ""
    yield (
        f"The going price is {_amount(allowed.going)}, and half of its buyers would still buy at"
        f" {allowed.frat5:.2f} times that{learned}. With plenty left, {_amount(allowed.markup)} would earn most:"
        " this is the markup."
    )
    cost = f" and a cost of {_amount(allowed.cost)}" if allowed.cost else ""
    yield (
        f"A unit sold now gives up {_amount(rate.bid_price)} from later sales: this is the bid price."
        f" With the markup{cost}, that makes {_amount(rate.bid_price + allowed.markup + allowed.cost)}."
    )


def _guard_rails(definition: Definition, allowed: PriceRange, rate: offers.Rate) -> Iterator[str]:
    best, unbounded = allowed.best(rate.bid_price), rate.bid_price + allowed.markup + allowed.cost
    if unbounded > allowed.ceiling:
        yield f"The ceiling lowers it to {_amount(best)}."
    elif unbounded < allowed.floor:
        yield f"The floor raises it to {_amount(best)}."
    elif abs(best - unbounded) > MONEY_SCALE / 100:
        yield f"In steps of {_amount(allowed.step)}, the best price is {_amount(best)}."
    if share := offers.explored_share(definition):
        best = allowed.nearest(best * (1 + share))
        yield (
            f"To learn how buyers respond, this date was drawn to be {abs(share):.0%}"
            f" {'higher' if share > 0 else 'lower'}, at {_amount(best)}."
        )
    if definition.max_daily_change is not None and rate.proposed != best:
        yield f"It may move {100 * definition.max_daily_change:g}% a day, which holds it at {_amount(rate.proposed)}."
    if rate.set_by == "approval":
        yield f"The rate in force stays at {_amount(rate.price)} until a new one is approved."


def _stay_controls(row: RateRow, date: DateRate, now: Instant) -> Iterator[str]:
    if row["open_stays"] is None or not row["available"]:
        return
    own = date.asked.fare_class
    rule = date.resource.latest_override("min-stay", (own.name if own else None,), now)
    least = (rule.nights or 1) if rule else 1
    if rule:
        yield f"{rule.author} set a minimum stay of {count_of(least, 'night')}: {rule.reason}"
    if row["min_stay"] is None:
        yield "No stay can begin on this date: each length is too short, pays too little or meets a night not on sale."
    elif row["min_stay"] > least:
        yield (
            f"A stay of fewer than {row['min_stay']} nights is refused, because at these prices it pays less than"
            " its nights are expected to earn from other stays."
        )
