"""The features that the calendar's fast paths understand.

They judge a stay by what each night says alone, so they would miss a new rule about whole stays, such as a longest
stay. A stay with a night that uses anything unlisted is therefore put to the booking rules. Before
you list a feature here, make `open_stays` obey it, and make `night_fast_path` obey it or decline it.
"""

from controller.inventory.known_fields import uses_only
from controller.inventory.model.definition import Definition, FareClass
from controller.inventory.model.override import Override
from controller.inventory.model.resource import Resource, Sales
from controller.inventory.model.solution import Limits

_KNOWN_ACTIONS = ("close", "open", "pin", "scale", "freeze", "price", "min-stay")

_is_known_override = uses_only(
    Override, "id action selection author reason fare_class limit factor expires_at price nights"
)
_is_known_class = uses_only(
    FareClass, "name fare cost limit curve forecast buy_up frat5 min_price max_price price_step advance_days"
)
_is_known_definition = uses_only(
    Definition,
    "id capacity departs_at series method method_given nesting cancellation rounding classes control overbooking"
    " cancel_rate cancel_rates denied_cost max_denied_chance max_denied_share max_overbooking distance segments"
    " past_demands has_products learned withdrawn own_fields upgrade_to upgrades_from frat5 min_price max_price"
    " price_step going_price explore max_daily_change needs_approval priced_from price_factor price_difference",
)
_is_known_resource = uses_only(
    Resource,
    "definition revision sales limits overrides departed table solution due_at solved_at sold_since_solve"
    " solve_error base chain",
)
_are_known_limits = uses_only(
    Limits, "version nesting classes values capacity sellable table dual posted floors"
)
_are_known_sales = uses_only(
    Sales,
    "by_class by_trip by_name units revenue cancelled no_shows refused counted holds past_limit"
    " asked_before_forecast archived kept_closed",
)


def has_only_known_rules(resource: Resource) -> bool:
    return (
        _is_known_resource(resource)
        and _is_known_definition(resource.definition)
        and _are_known_limits(resource.limits)
        and _are_known_sales(resource.sales)
        and all(map(_is_known_class, resource.definition.classes))
        and all(each.action in _KNOWN_ACTIONS and _is_known_override(each) for each in resource.overrides)
    )
