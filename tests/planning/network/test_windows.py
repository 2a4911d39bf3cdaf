"""Nights with learned stays are solved a few at a time, and must be priced as if the whole series had been solved."""

import math
from datetime import UTC, date, datetime, time, timedelta

import pytest

from controller import Controller
from controller.inventory.commands import Define
from controller.inventory.controls.availability import Stock
from controller.inventory.controls.leg_terms import leg_worth
from controller.inventory.ledger import Ledger
from controller.inventory.model.definition import ResourceChange
from controller.inventory.model.learned_forecast import Learned, LearnedDemand
from controller.inventory.model.units import DAY, MONEY_SCALE, to_instant
from controller.planning.preview import apply_changes
from controller.replay.player import reoptimize
from tests.resort import as_exported_on, resort

FIRST = date(2030, 7, 1)
NOW = to_instant(datetime(2030, 6, 1, tzinfo=UTC))
NIGHTS = [f"sea:{FIRST + timedelta(days=n)}" for n in range(60)]


def season():
    """Twenty rooms, with stays of up to seven nights, and demand that is scarce and slack by turns."""
    ledger, commands = Ledger(), []
    for n, key in enumerate(NIGHTS):
        mean = 1.2 + 0.7 * math.sin(n * 0.9) + 0.3 * math.sin(n * 0.23)
        bands = tuple(
            LearnedDemand(
                f"band {price}", round(price * mean**0.2 * MONEY_SCALE), mean, 1.2 * mean**0.5, (0, 1)
            )
            for price in (170, 140, 120, 105, 90, 70)
        )
        learned = Learned(NOW, (0, 30 + n), bands, (0.2, 0.25, 0.2, 0.1, 0.05, 0.05, 0.15))
        settings = {
            "capacity": 20,
            "departs_at": NOW + (31 + n) * DAY,
            "has_products": True,
            "learned": learned,
        }
        commands.append(Define(ResourceChange(key, settings), NOW))
    apply_changes(ledger, commands, NOW)
    return ledger


def bid_price(ledger, key):
    worth = leg_worth(Stock(ledger.resources[key], NOW))
    return (worth(20) - worth(19)) / MONEY_SCALE


def test_a_night_at_the_edge_of_its_window_is_priced_as_in_the_whole_series():
    whole = season()
    reoptimize(whole, NIGHTS, NOW)
    prices = {key: bid_price(whole, key) for key in NIGHTS}
    assert max(prices.values()) - min(prices[key] for key in NIGHTS[15:45]) > 50
    for centre in range(15, 45, 2):
        ledger = season()
        reoptimize(ledger, [NIGHTS[centre]], NOW)
        solved = [key for key in NIGHTS if ledger.resources[key].limits.version]
        assert solved == NIGHTS[centre - 3 : centre + 4]
        assert [bid_price(ledger, key) for key in solved] == pytest.approx(
            [prices[key] for key in solved], abs=3
        )


def test_bid_prices_do_not_depend_on_where_in_the_calendar_the_nights_fall(tmp_path):
    """The same history two weeks later gives the same prices, also when one night is solved again by itself."""
    (tmp_path / "s.toml").write_text("[series.sea]\ncapacity = 22\nhorizon_days = 70")
    today = date(2024, 7, 1)
    export = as_exported_on(resort(days=260, arrivals=14), today)

    def bid_prices(shift):
        rows = [{k: v + shift if isinstance(v, date) else v for k, v in row.items()} for row in export]
        now = datetime.combine(today + shift, time(6), UTC)
        with Controller(f"sqlite:///{shift.days}.db", config="s.toml", clock=lambda: now) as ctl:
            ctl.import_history(rows)
            nights = [f"sea:{today + shift + timedelta(days=n)}" for n in range(25, 53)]
            together = [ctl.show(night)["bid_price"] for night in nights]
            alone = [ctl.reoptimize(night)["bid_price"] for night in nights[::4]]
        assert alone == pytest.approx(together[::4], abs=3)
        return together

    prices = bid_prices(timedelta())
    assert sum(price > 20 for price in prices) > 14
    assert bid_prices(timedelta(days=14)) == pytest.approx(prices, abs=1)
