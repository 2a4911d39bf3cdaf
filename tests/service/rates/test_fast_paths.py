"""The calendar's fast paths, against putting each night and each whole stay to the booking rules."""

import random

import pytest

from controller.inventory.controls import trip_terms
from controller.inventory.known_fields import uses_only
from controller.inventory.model.definition import Definition
from controller.inventory.model.price_range import ANY_PRICE
from controller.inventory.rates import known_rules
from controller.inventory.rates.night_fast_path import PlainNights
from controller.inventory.rates.open_stays import LONGEST_STAY, accepted
from controller.service.rates import calendar
from tests.pricing import BY, night, nights

NIGHTS = 9
SERIES = ("Room", "Double", "Suite")
METHODS = ("price", "decomposition", "davn", "lp-bid-price", "dynamic", "emsr-b")
NETWORK_METHODS = ("decomposition", "davn", "lp-bid-price")


def plain_open_stays(dates, now):
    found, stay, price = "", [], 0
    for each in dates:
        if each is None or not each.available:
            break
        stay.append(each.resource)
        price = min(price + (ANY_PRICE if each.asked.price is None else each.asked.price), ANY_PRICE)
        found += "01"[accepted(stay, price, now)]
    return found.ljust(LONGEST_STAY, "0")


def settings_for(method, draw):
    rails = [{}, {"max_price": 125}, {"max_daily_change": 0.02}, {"needs_approval": True}, {"explore": 0.1}]
    if method == "price":
        return draw.choice(rails)
    return {"nesting": draw.choice(["standard", "theft", "partitioned"])} if method == "emsr-b" else {}


def load_series(ctl, series, method, upgrade_to, draw):
    """Some series mix their methods or their classes, and some nights have no price."""
    classes = draw.choice([0, 0, 1, 2] if method in ("price", *NETWORK_METHODS) else [1, 2, 3])
    is_network = not classes or method in NETWORK_METHODS
    others = [] if is_network or draw.random() < 0.5 else ["price", "dynamic", "emsr-b"]
    rows, products, cost = [], [], draw.choice([0, 0, 25])
    network_ends = draw.choice([5, NIGHTS]) if is_network and classes else NIGHTS
    for n in range(NIGHTS):
        key, own = night(n, series), draw.choice([method, *others]) if n < network_ends else "emsr-b"
        base = {"resource": key, "capacity": 3, "departs_at": f"{key[-10:]}T23:59:59", "method": own}
        base |= settings_for(own, draw) | {"upgrade_to": upgrade_to}
        fares = [draw.randrange(140, 200) - 55 * rank for rank in range(classes + (bool(classes) and n == 7))]
        rows += [
            base
            | {"class": f"c{rank}", "fare": max(fare, 30), "cost": cost, "mean": draw.choice([0.3, 1, 5])}
            | {"advance_days": 30 if n == 2 else None}
            for rank, fare in enumerate(fares)
        ] or [base | {"going_price": draw.choice([None, 70, 100, 100, 130, 130])}]
        for length in (1, 3) if is_network else ():
            if n + length <= network_ends and draw.random() < 0.9 + (length > 1):
                legs, fare = [night(n + k, series) for k in range(length)], draw.randrange(80, 160) * length
                products.append(
                    {
                        "product": f"{key}/{length}",
                        "resources": legs,
                        "fare": fare,
                        "mean": draw.choice([0.3, 3]),
                    }
                )
    ctl.load(rows, products=products or None)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))])
@pytest.mark.parametrize("method", METHODS)
def test_the_rows_are_those_of_the_plain_way(ctl, clock, monkeypatch, method, seed):
    draw, above = random.Random(f"{method} {seed}"), None
    for series in reversed(SERIES):
        load_series(ctl, series, method, above, draw)
        above = series if draw.random() < 0.6 else None

    def any_night():
        return night(draw.randrange(NIGHTS), draw.choice(SERIES))

    for n in range(20):
        draw.choice([ctl.book, ctl.book, ctl.hold])(f"b{n}", any_night(), price=900)
    for action, given in (("min-stay", {"nights": 3}), ("price", {"price": 60}), ("open", {}), ("close", {})):
        ctl.override(action, any_night(), **given, **BY)
    clock.advance(days=draw.choice([0, 1, 12]))

    quick = ctl.rates()
    monkeypatch.setattr(PlainNights, "rate", lambda *_: None)
    monkeypatch.setattr(calendar, "open_stays", plain_open_stays)
    assert quick == ctl.rates()
    assert len({row["open_stays"] for row in quick}) > 3


@pytest.mark.parametrize("method", ["price", "emsr-b"])
@pytest.mark.parametrize("new_feature", ["field", "action"])
def test_a_rule_about_whole_stays_that_is_added_later_is_obeyed(ctl, monkeypatch, method, new_feature):
    """A field or an action is struck from the known ones, and made to stand for a longest stay of two nights."""
    rows = nights([1] * 4, method=method)
    rows[1]["distance"] = 2 if new_feature == "field" else None
    ctl.load(rows)
    if new_feature == "field":
        others = " ".join(name for name in Definition.__struct_fields__ if name != "distance")
        monkeypatch.setattr(known_rules, "_is_known_definition", uses_only(Definition, others))
    else:
        ctl.override("freeze", night(1), **BY)
        monkeypatch.setattr(known_rules, "_KNOWN_ACTIONS", ())

    def too_long(stay, *_):
        return next((each for each in stay if each.id == night(1) and len(stay) > 2), None)

    monkeypatch.setattr(trip_terms, "too_short", too_long)
    assert [row["open_stays"].rstrip("0") for row in ctl.rates()] == ["11", "11", "11", "1"]
