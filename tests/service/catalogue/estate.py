"""A seeded estate with every kind of tie between resources, which is loaded, sold and loaded again."""

import json
import random
from collections import defaultdict
from datetime import timedelta

from tests.inn import day, nights, report_sale, rooms
from tests.support import START, inventory, sql

DAYS = range(10, 14)


def curves(share):
    return [
        {"curve": name, "days_before": days, "share_to_come": part}
        for name, middle in (("early", share), ("late", 0.8))
        for days, part in ((0, 0), (50, middle), (200, 1))
    ]


def _flights(dice, names, **columns):
    return [
        row
        for name in names
        for row in inventory(
            dice.choice([20, 30]), [300, 100], name, mean=[dice.randint(5, 9), 30], sd=2, **columns
        )
    ]


def _trips(dice, pairs):
    return [
        {"product": f"trip{n}", "resources": legs, "fare": 350, "mean": dice.randint(2, 9), "curve": "early"}
        for n, legs in enumerate(pairs)
    ]


def _stays(dice):
    """Past stays at the lodge to learn from, and some to come, which reach nights that are loaded later."""
    return [
        {
            "booking": f"s{n}",
            "series": "lodge",
            "booked_at": day(min(first, 0) - dice.randint(1, 20)),
            "starts_at": day(first),
            "nights": dice.randint(1, 3),
            "price": dice.randint(200, 400),
        }
        for n, first in enumerate([*(dice.randint(-60, -4) for _ in range(150)), 10, 11, 13, 13, 14, 15])
    ]


def _hotel(dice, days, **ties):
    priced = {"method": "price", "mean": [3, 5], "frat5": 1.5, "max_daily_change": 0.1}
    return [
        *rooms("single", days, dice.randint(2, 4), method="fcfs", **ties.get("single", {})),
        *rooms("cabin", days, dice.randint(4, 6), **priced, **ties.get("cabin", {})),
        *rooms("suite", days, dice.randint(2, 4), method="fcfs"),
        *rooms("chalet", days, dice.randint(4, 6), **priced),
    ]


def live(ctl, clock, seed, **options):
    """Return the results of the loads."""
    dice, results = random.Random(seed), []

    def load(rows, **tables):
        # A resource's rows are scattered, but nights stay in order, as a waiting booking's entries depend on it.
        rows.sort(key=lambda row: (row["resource"].partition(":")[2], dice.random()))
        results.append(ctl.load(rows, **tables, **options))
        clock.advance(hours=5)

    report_sale(ctl, "waiting", nights("suite", 11, 2), 300)
    ctl.import_history(_stays(dice))
    ties = {"single": {"upgrade_to": "double"}, "cabin": {"priced_from": "chalet", "price_factor": 0.8}}
    load(
        _flights(dice, "ABCDEFGH", curve="early")
        + _flights(dice, "IJ", curve="early", method="dynamic")
        + _flights(dice, "KLMN")
        + _flights(dice, ["gone"], departs_at=START - timedelta(days=1))
        + _hotel(dice, DAYS, **ties)
        + rooms("double", DAYS, method="fcfs", upgrade_to="suite")
        + [
            {"resource": key, "capacity": 5, "departs_at": f"{key[-10:]}T23:00"}
            for key in nights("lodge", 10, 5)
        ],
        curves=curves(0.5),
        products=_trips(dice, ["A+B", "K+L", "B+C", "M+N", "L+K"]),
    )
    ctl.learn("lodge")
    for n, key in enumerate(["A", "D", "I", *nights("single", 10) * 5]):
        ctl.book(f"b{n}", key, "1")

    # The stored ties are not repeated here, and some pass through resources that are left out.
    load(
        _flights(dice, "ACDEK")
        + _hotel(dice, DAYS)
        + [
            {"resource": key, "capacity": 6, "departs_at": f"{key[-10:]}T23:00"}
            for key in nights("lodge", 11, 6)
        ]
    )
    load(_flights(dice, "EFOP", curve="early"), curves=curves(0.3), products=_trips(dice, ["O+P"]))
    return results


def contents(url):
    """The stored state, and each resource's journal entries in order. Those that are not about one are sorted."""
    entries = defaultdict(list)
    for resource, kind, data in sql(url, "SELECT resource, kind, data FROM bookctl_events ORDER BY seq"):
        entries[resource if resource and kind != "change" else ""].append(json.loads(data))
    entries[""].sort(key=str)
    tables = ("resources", "products", "bookings", "curves", "links", "upgrades", "connector_records")
    return {name: sorted(sql(url, f"SELECT * FROM bookctl_{name}"), key=str) for name in tables} | entries
