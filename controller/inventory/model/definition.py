"""A resource's definition, which is what a user says about it, and how a change revises it."""

from functools import cached_property
from itertools import accumulate
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from controller.errors import InvalidField
from controller.forecast.booking_curves import Curve
from controller.inventory.model.dated_ids import series_of
from controller.inventory.model.learned_forecast import Learned
from controller.inventory.model.units import DAY, Instant, Money

Nesting = Literal["standard", "theft", "partitioned"]
Control = Literal["limits", "bid-price"]
Overbooking = Literal["none", "rate", "service-level", "cost"]
CancellationRule = Literal["reversible", "irreversible"]
Rounding = Literal["nearest", "down", "up"]

NETWORK_DEFAULT = "decomposition"
PRICE = "price"
"""The method that says what to charge, in place of which fares to accept."""


class Forecast(Struct, frozen=True, gc=False):
    """The demand still to come at `as_of`: normal, or Poisson where `sd` is None."""

    mean: float
    sd: float | None
    as_of: Instant


class FareClass(Struct, frozen=True, omit_defaults=True, gc=False):
    name: str
    fare: Money
    cost: Money = 0
    limit: int | None = None
    curve: str | None = None
    forecast: Forecast | None = None
    buy_up: float = 0.0
    advance_days: float = 0.0
    # For the method `price`. None takes the resource's value.
    frat5: float | None = None
    min_price: Money | None = None
    max_price: Money | None = None
    price_step: Money | None = None

    @property
    def net(self) -> Money:
        return self.fare - self.cost

    def cut_off(self, span: int | None) -> bool:
        """Whether advance purchase has closed the class, `span` before departure."""
        return bool(self.advance_days) and span is not None and span <= round(self.advance_days * DAY)


_BLANK_CLASS = FareClass("", fare=0)


class Segment(Struct, frozen=True):
    """Customers who buy the cheapest open class among those that they accept."""

    name: str
    classes: tuple[str, ...]
    forecast: Forecast
    curve: str | None = None


class PastDemands(Struct, frozen=True):
    """The demand that comparable past departures received, from the same time before departure as `as_of`."""

    by_class: dict[str, tuple[float, ...]]
    as_of: Instant


class Definition(Struct, frozen=True, omit_defaults=True, dict=True):
    """A resource's settings, with its classes ranked highest first."""

    id: str
    capacity: int
    departs_at: Instant | None = None
    series: str | None = None
    method: str = "emsr-b"
    nesting: Nesting = "standard"
    cancellation: CancellationRule = "reversible"
    rounding: Rounding = "nearest"
    classes: tuple[FareClass, ...] = ()
    control: Control = "limits"
    overbooking: Overbooking | None = None
    cancel_rate: float | None = None
    cancel_rates: Curve | None = None
    """Cancel rates by days before departure. If given, they are used in place of `cancel_rate`."""
    denied_cost: Money | None = None
    max_denied_chance: float | None = None
    max_denied_share: float | None = None
    max_overbooking: int | None = None
    """The most units that may be sold beyond capacity, whatever the overbooking rule allows."""
    distance: float | None = None
    segments: tuple[Segment, ...] = ()
    past_demands: PastDemands | None = None
    method_given: bool = False
    """Whether a user chose the method. If not, a resource switches to a network method when it gets products."""
    has_products: bool = False
    """Whether trips or stays use the resource, which makes it a leg of a network."""
    learned: Learned | None = None
    withdrawn: str | None = None
    """Why the departure was cancelled or the night closed for sale. Its bookings stay until they are moved."""
    own_fields: tuple[str, ...] | None = None
    """What a person has changed on this date, which its series leaves alone. None until it follows a series."""

    upgrade_to: str | None = None
    """The series, or the resource, that takes this one's overflow. See `upgrade_chain`."""
    upgrades_from: tuple[str, ...] = ()
    """The resources that name this one as their `upgrade_to`, or once did. The rules keep it up to date."""

    # For the method `price`; see `price_range` and `controls.offers`.
    frat5: float | None = None
    min_price: Money | None = None
    max_price: Money | None = None
    price_step: Money | None = None
    going_price: Money | None = None
    """The operator's own rate for a night that has no classes. If given, it is used in place of the learned one."""
    explore: float = 0.0
    max_daily_change: float | None = None
    needs_approval: bool = False
    priced_from: str | None = None
    """The series whose price on the same date, times `price_factor` plus `price_difference`, is this one's."""
    price_factor: float | None = None
    price_difference: Money | None = None

    @property
    def overbooking_rule(self) -> Overbooking:
        return self.overbooking or ("none" if self.denied_cost is None else "cost")

    @property
    def curves(self) -> set[str]:
        users: tuple[FareClass | Segment, ...] = (*self.classes, *self.segments)
        return {each.curve for each in users if each.curve is not None}

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple([fare_class.name for fare_class in self.classes])

    @cached_property
    def net_fares(self) -> tuple[Money, ...]:
        """What a sale in each class is expected to earn, after its cost and its learned commission.

        The classes keep their ranks, so none is worth more than the one above it.
        """
        fares = [own.fare - own.cost for own in self.classes]
        if self.learned:
            shares = {each.name: each.commission for each in self.learned.demands}
            fares = [
                net - min(round(own.fare * shares.get(own.name, 0)), max(net, 0))
                for own, net in zip(self.classes, fares, strict=True)
            ]
        return tuple(fares if fares == sorted(fares, reverse=True) else accumulate(fares, min))

    def rank(self, name: str) -> int | None:
        names = self.names
        return names.index(name) if name in names else None


class FromSeries(Struct, frozen=True):
    """Marks a change as the series' own, which leaves a date's own fields alone."""

    baseline: Definition | None = None
    """For a date that does not follow the series yet. Whatever differs from this becomes its own."""
    returned: tuple[str, ...] = ()
    """Own fields that are to follow the series again."""


class ResourceChange(Struct, frozen=True):
    """New values for a resource. A field left out keeps its value; None restores its default."""

    id: str
    settings: dict[str, Any] = {}
    classes: dict[str, dict[str, Any]] | None = None
    forecast_only: bool = False
    """If true, the resource and the classes named must exist, and the classes left out are kept."""
    from_series: FromSeries | None = None


def revise(old: Definition | None, change: ResourceChange, now: Instant) -> Definition:
    """The definition after a change. `old` is None for a new resource, and `now` dates any new forecast."""
    if change.settings.get("capacity", old and old.capacity) is None:
        raise InvalidField(change.id, None, "capacity", "is required")
    blank = Definition(change.id, capacity=0)
    settings = _or_defaults(change.settings, blank)
    if settings.get("segments"):
        settings["segments"] = _revise_segments((old or blank).segments, settings["segments"], now)
    if settings.get("past_demands"):
        kept = (old or blank).past_demands
        same = kept is not None and kept.by_class == settings["past_demands"]
        settings["past_demands"] = kept if same else PastDemands(settings["past_demands"], now)
    if "method" in change.settings:
        settings["method_given"] = change.settings["method"] is not None
    revised = replace(old or blank, **settings)
    if revised.has_products and not revised.method_given:
        revised = replace(revised, method=NETWORK_DEFAULT)
    if revised.series is None:
        revised = replace(revised, series=series_of(change.id))
    if change.classes is None:
        return revised

    before = {fare_class.name: fare_class for fare_class in revised.classes}
    after = dict(before) if change.forecast_only else {}
    for name, fields in change.classes.items():
        if change.forecast_only and name not in before:
            raise InvalidField(change.id, name, "class", f"is not one of {', '.join(before)}")
        after[name] = _revise_class(change.id, name, before.get(name), fields, now)
    ranked = sorted(after.values(), key=lambda c: (c.cost - c.fare, c.limit is not None, -(c.limit or 0)))
    return replace(revised, classes=tuple(ranked))


def dated(
    kept: Forecast | None, mean: float, sd: float | None, as_of: Instant | None, now: Instant
) -> Forecast:
    """A forecast with its time. `kept` is the forecast that it replaces."""
    if as_of is None:
        # An unchanged forecast keeps its time, or a nightly reload would bring back demand that has come.
        as_of = kept.as_of if kept and (kept.mean, kept.sd) == (mean, sd) else now
    return Forecast(mean, sd, as_of)


def _revise_segments(
    old: tuple[Segment, ...], given: list[dict[str, Any]], now: Instant
) -> tuple[Segment, ...]:
    kept = {segment.name: segment.forecast for segment in old}
    return tuple(
        Segment(
            fields["name"],
            tuple(fields["classes"]),
            dated(kept.get(fields["name"]), fields["mean"], None, fields.get("as_of"), now),
            fields.get("curve"),
        )
        for fields in given
    )


def _or_defaults(fields: dict[str, Any], blank: Struct) -> dict[str, Any]:
    return {name: getattr(blank, name) if value is None else value for name, value in fields.items()}


def _revise_class(
    resource: str, name: str, old: FareClass | None, given: dict[str, Any], now: Instant
) -> FareClass:
    if given.get("fare", old and old.fare) is None:
        raise InvalidField(resource, name, "fare", "is required")
    mean, sd, as_of = given.get("mean"), given.get("sd"), given.get("as_of")
    forecast = old.forecast if old else None
    if forecast and "mean" not in given:
        forecast = Forecast(
            forecast.mean, given.get("sd", forecast.sd), forecast.as_of if as_of is None else as_of
        )
    elif mean is None and sd is not None:
        raise InvalidField(resource, name, "mean", "is required where sd is given")
    else:
        forecast = None if mean is None else dated(forecast, mean, sd, as_of, now)
    fields = {
        field: getattr(_BLANK_CLASS, field) if value is None else value
        for field, value in given.items()
        if field not in ("mean", "sd", "as_of")
    }
    return replace(old or _BLANK_CLASS, name=name, forecast=forecast, **fields)


def differences(old: Definition, new: Definition) -> tuple[str, ...]:
    """The names of the fields that differ, for the journal."""
    changed = [
        f
        for f in old.__struct_fields__
        if f not in ("classes", "method_given", "own_fields") and getattr(old, f) != getattr(new, f)
    ]
    if old.names != new.names:
        changed.append("classes")
    before = {fare_class.name: fare_class for fare_class in old.classes}
    pairs = [(before[c.name], c) for c in new.classes if c.name in before]
    changed += [
        f for f in FareClass.__struct_fields__ if any(getattr(a, f) != getattr(b, f) for a, b in pairs)
    ]
    return tuple(changed)
