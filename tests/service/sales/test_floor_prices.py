"""A quote's floor price is derived, so it is checked here against real bookings."""

import random
from decimal import Decimal

import pytest

from tests.pricing import BY, night, nights

STEP = Decimal("0.0001")


@pytest.mark.parametrize("method", ["dynamic", "price", "decomposition", "lp-bid-price", "davn"])
@pytest.mark.parametrize("upgrade_to", [None, "Suite"])
def test_the_floor_is_accepted_and_one_step_less_is_not(ctl, method, upgrade_to):
    chance = random.Random(f"{method} {upgrade_to}")
    means = [chance.uniform(8, 16) for _ in range(3)]
    ctl.load(
        nights(means, 9, method=method, cost=7, upgrade_to=upgrade_to)
        + nights(means, 2, "Suite", fare=180, method=method)
    )
    ctl.override("open", night(2), **BY)
    floors = set()
    for number in range(8):
        first = chance.randrange(3)
        stay = [night(offset) for offset in range(first, chance.randint(first + 1, 3))]
        party = {"quantity": chance.randint(1, 2), "commission": chance.choice([None, 4])}
        if (floor := ctl.quote(stay, "rate", **party)["floor_price"]) is None:
            continue
        price = Decimal(str(floor))
        if price > (party["commission"] or 0):
            assert ctl.book(f"less{number}", stay, "rate", price=price - STEP, **party)["reason"] is not None
            assert ctl.book(f"floor{number}", stay, "rate", price=price, **party)["reason"] is None
            floors.add(floor)
    assert len(floors) > 1
