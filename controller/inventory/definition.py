"""What a user says about a resource, and how a change revises it."""

import re
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from controller.errors import InvalidField
from controller.inventory.units import Instant, Money

Nesting = Literal["standard", "theft"]
CancellationRule = Literal["reversible", "irreversible"]
Rounding = Literal["nearest", "down", "up"]

_DATED_ID = re.compile(r"(.+):\d{4}-\d\d-\d\d")


class Forecast(Struct, frozen=True):
    """The demand still to come at `as_of`: normal, or Poisson where `sd` is None."""

    mean: float
    sd: float | None
    as_of: Instant


class FareClass(Struct, frozen=True, omit_defaults=True):
    name: str
    fare: Money
    cost: Money = 0
    limit: int | None = None
    curve: str | None = None
    forecast: Forecast | None = None

    @property
    def net(self) -> Money:
        return self.fare - self.cost


class Definition(Struct, frozen=True):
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

    @property
    def names(self) -> tuple[str, ...]:
        return tuple([fare_class.name for fare_class in self.classes])

    def rank(self, name: str) -> int | None:
        for rank, fare_class in enumerate(self.classes):
            if fare_class.name == name:
                return rank
        return None


class Change(Struct, frozen=True):
    """New values for a resource. A field left out keeps its value; None restores its default."""

    id: str
    settings: dict[str, Any] = {}
    classes: dict[str, dict[str, Any]] | None = None
    forecast_only: bool = False
    """The classes named must exist, and the others stay."""


def revise(old: Definition | None, change: Change, now: Instant) -> Definition:
    if change.settings.get("capacity", old and old.capacity) is None:
        raise InvalidField(change.id, None, "capacity", "is required")
    blank = Definition(change.id, capacity=0)
    settings = _or_defaults(change.settings, blank)
    revised = replace(old or blank, **settings)
    if revised.series is None and (dated := _DATED_ID.fullmatch(change.id)):
        revised = replace(revised, series=dated[1])
    if change.classes is None:
        return revised

    before = {fare_class.name: fare_class for fare_class in revised.classes}
    after = dict(before) if change.forecast_only else {}
    for name, fields in change.classes.items():
        if change.forecast_only and name not in before:
            raise InvalidField(change.id, name, "class", f"is not one of {', '.join(before)}")
        after[name] = _revise_class(change.id, name, before.get(name), fields, now)
    ranked = sorted(after.values(), key=lambda c: (-c.net, c.limit is not None, -(c.limit or 0)))
    return replace(revised, classes=tuple(ranked))


def _or_defaults(fields: dict[str, Any], blank: Struct) -> dict[str, Any]:
    return {name: getattr(blank, name) if value is None else value for name, value in fields.items()}


def _revise_class(
    resource: str, name: str, old: FareClass | None, given: dict[str, Any], now: Instant
) -> FareClass:
    if given.get("fare", old and old.fare) is None:
        raise InvalidField(resource, name, "fare", "is required")
    fields = dict(given)
    mean, sd, as_of = fields.pop("mean", None), fields.pop("sd", None), fields.pop("as_of", None)
    blank = FareClass(name, fare=0)
    revised = replace(old or blank, **_or_defaults(fields, blank))
    if mean is None:
        if sd is not None:
            raise InvalidField(resource, name, "mean", "is required where sd is given")
        return replace(revised, forecast=None) if "mean" in given else revised
    if as_of is None:
        # An unchanged forecast keeps its time, or a nightly reload would bring back demand that has come.
        kept = revised.forecast
        as_of = kept.as_of if kept and (kept.mean, kept.sd) == (mean, sd) else now
    return replace(revised, forecast=Forecast(mean, sd, as_of))


def differences(old: Definition, new: Definition) -> tuple[str, ...]:
    """The names of the fields that differ, for the journal."""
    changed = [f for f in old.__struct_fields__ if f != "classes" and getattr(old, f) != getattr(new, f)]
    if old.names != new.names:
        changed.append("classes")
    before = {fare_class.name: fare_class for fare_class in old.classes}
    pairs = [(before[c.name], c) for c in new.classes if c.name in before]
    changed += [
        f for f in FareClass.__struct_fields__ if any(getattr(a, f) != getattr(b, f) for a, b in pairs)
    ]
    return tuple(changed)
