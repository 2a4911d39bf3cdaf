"""A quick way to the rate of the commonest night: one on sale at one price, under nothing but its table of bid prices.

It gives what `DateRate` would find from the booking rules. It names the fields that it understands, and steps aside
if any other is not at its default. Money is in millionths.
"""

from controller.inventory.controls import availability, offers
from controller.inventory.known_fields import uses_only
from controller.inventory.model.definition import PRICE, Definition, FareClass
from controller.inventory.model.resource import Resource, Sales
from controller.inventory.model.solution import Limits
from controller.inventory.model.units import Instant, Money

# Each list has the fields that the functions called here read, and those that affect only the optimiser or the reports.
_is_plain_class = uses_only(
    FareClass, "name fare limit curve forecast buy_up frat5 min_price max_price price_step"
)
_is_plain_definition = uses_only(
    Definition,
    "id capacity departs_at series method method_given nesting cancellation rounding classes control overbooking"
    " cancel_rate cancel_rates denied_cost max_denied_chance max_denied_share max_overbooking distance segments"
    " past_demands has_products learned withdrawn own_fields upgrade_to upgrades_from frat5 min_price max_price"
    " price_step going_price explore max_daily_change needs_approval priced_from price_factor price_difference",
)
_is_plain_resource = uses_only(
    Resource,
    "definition revision sales limits departed table solution due_at solved_at sold_since_solve solve_error base chain",
)
_are_plain_limits = uses_only(Limits, "version nesting classes values capacity sellable table dual posted")
_are_plain_sales = uses_only(
    Sales,
    "by_class by_trip by_name units revenue cancelled no_shows refused counted holds past_limit"
    " asked_before_forecast archived",
)


def plain_night(resource: Resource, now: Instant) -> tuple[int, Money, FareClass | None, float, float] | None:
    """The units available, the price, its class, the bid price and the margin; or None if the night is not plain."""
    definition, limits = resource.definition, resource.limits
    if not (_is_plain_resource(resource) and _is_plain_definition(definition) and _are_plain_limits(limits)):
        return None
    if not (_are_plain_sales(resource.sales) and resource.on_sale(now) and limits.version):
        return None
    own = definition.classes[0] if definition.classes else None
    if own and (len(definition.classes) > 1 or not _is_plain_class(own)):
        return None
    if limits.dual is None and not _is_open_at_its_offer(resource):
        return None
    if (worth := availability.worth_now(resource, now)) is None:
        return None
    left = resource.left
    bid_price = worth(left or 1) - worth((left or 1) - 1)
    rate = offers.rate_at(resource, own, max(0.0, bid_price), now) if definition.method == PRICE else None
    if rate:
        return left, rate.price, own, bid_price, rate.price + offers.conceded_by(rate, 0) - bid_price
    price = offers.list_price(definition, own)
    return None if price is None else (left, price, own, bid_price, price - bid_price)


def _is_open_at_its_offer(resource: Resource) -> bool:
    """Whether a night that is in no network has its one class open, under `price`."""
    definition, limits, table = resource.definition, resource.limits, resource.table
    return (
        definition.method == PRICE
        and limits.posted is not None
        and len(limits.classes) == 1
        and limits.classes == definition.names
        and limits.values[0] is not None
        and not (table and table.offers)
    )
