"""Price tables, from a dynamic program or from protection levels."""

import math

import numpy as np
from msgspec.structs import replace

from controller.inventory.bid_price import price_with
from controller.inventory.prices import Offers, OfferSet, PriceTable, digest_of
from controller.inventory.solution import Solution
from controller.inventory.units import DAY, MONEY_SCALE
from controller.optimize.problem import Program
from controller.optimize.program import MAX_LOTS


def _named(table: PriceTable) -> PriceTable:
    return replace(table, digest=digest_of(table))


def table_from_program(program: Program, names: tuple[str, ...]) -> PriceTable:
    offers = tuple(
        Offers(
            round(days * DAY),
            tuple(OfferSet(tuple(names[j] for j in ranks), price * MONEY_SCALE) for ranks, price in sets),
        )
        for days, sets in program.offers
    )
    spans = tuple(round(days * DAY) for days in program.days_before.tolist())
    return _named(PriceTable(spans, program.lot, (program.value * MONEY_SCALE).tobytes(), offers))


def table_from_levels(solution: Solution) -> PriceTable:
    """One row: these bid prices move with sales, and with time only at a re-optimisation."""
    lot = max(1, math.ceil(solution.sellable / MAX_LOTS))
    prices = [price_with(solution, left) for left in range((lot + 1) // 2, solution.sellable + lot, lot)]
    return _named(PriceTable((0,), lot, (np.cumsum([0, *prices], dtype=float) * lot).tobytes()))
