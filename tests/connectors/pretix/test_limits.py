import random

import pytest

from controller.connectors.pretix.quota_sizes import wanted_quotas
from controller.service.catalogue.lookups import find_resource
from tests.support import available, inventory

SIGNED = {"author": "the owner", "reason": "a test"}


@pytest.fixture
def night(theatre, follow):
    """Ten places, with limits of 10, 6 and 3."""
    date = theatre.add_date()
    job = follow(theatre)
    job.expect(theatre.resource(), Full=4, Reduced=3)
    job.settle()
    return job, date


def test_the_shop_keeps_the_nesting_with_no_poll(theatre, night):
    _, date = night
    savers = theatre.sell_out(date, "Saver")
    assert (len(savers), len(theatre.sell_out(date, "Reduced"))) == (3, 3)
    theatre.act(savers[0], "mark_canceled")
    assert (len(theatre.sell_out(date, "Saver")), len(theatre.sell_out(date, "Full"))) == (1, 4)


def test_a_hold_made_here_is_not_sold_there(theatre, night):
    job, date = night
    job.ctl.hold("school", theatre.resource(), "Reduced", quantity=4, expires_in=3600)
    job.settle()
    assert (len(theatre.sell_out(date, "Saver")), len(theatre.sell_out(date, "Full"))) == (2, 4)
    job.ctl.release("school")
    job.settle()
    assert theatre.ours(date) == [(3, "Saver"), (6, "Reduced", "Saver")]


def test_overrides_and_withdrawals_reach_the_shop(theatre, night):
    (job, date), resource = night, theatre.resource()
    job.ctl.override("close", resource, fare_class="Reduced", **SIGNED)
    job.ctl.override("open", resource, fare_class="Saver", **SIGNED)
    job.settle()
    assert theatre.sell_out(date, "Reduced") == []
    assert theatre.order(date, *["Saver"] * 8)
    job.ctl.withdraw(resource, reason="flood")
    job.settle()
    assert theatre.sell_out(date, "Full") == []
    job.ctl.reopen(resource)
    job.settle()
    assert len(theatre.sell_out(date, "Full")) == 2


def test_limits_solved_without_a_sale_are_solved_again_before_they_are_written(theatre, night):
    job, date = night
    theatre.order(date, *["Full"] * 5)
    job.expect(theatre.resource(), Full=2, Reduced=0)
    job.settle()
    assert len(theatre.sell_out(date, "Saver")) == 10 - 5 - 2


def test_our_quotas_follow_the_organisers_and_do_not_outlive_it(theatre, night):
    job, date = night
    hall = f"quotas/{theatre.halls[date]}/"
    theatre.patch(hall, items=[theatre.items["Full"], theatre.items["Reduced"]])
    job.settle()
    assert theatre.sell_out(date, "Saver") == []
    theatre.send("DELETE", hall)
    job.settle()
    assert theatre.listed("quotas") == []


def test_copied_doubled_and_edited_quotas_are_put_right(theatre, night):
    job, date = night
    copy = theatre.add_date(11, size=20)
    for target in (date, copy):
        theatre.add_quota(target, 1, ["Saver"], "bookctl: Saver and below")
    theatre.patch(f"quotas/{theatre.listed('quotas')[1]['id']}/", size=99)
    job.settle()
    assert theatre.ours(date) == [(3, "Saver"), (6, "Reduced", "Saver")]
    assert theatre.ours(copy) == [(20, "Reduced", "Saver"), (20, "Saver")]


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"nesting": "theft"},
        {"nesting": "partitioned"},
        {"control": "bid-price"},
        {"method": "dynamic"},
        {"method": "price"},
        {"method": "lp-bid-price"},
        {"cancellation": "irreversible"},
    ],
    ids=str,
)
def test_the_quotas_leave_each_class_just_what_the_rules_would_sell(ctl, rules):
    """Sales come from the shop, whatever the limits, and from our own API, which the shop's quotas cannot see."""
    chance, names, service = random.Random(5), ["1", "2", "3"], ctl._service
    ctl.load(inventory(24, [90, 60, 30], mean=[6, 9, 20], **rules))
    shop = {}
    for step in range(30):
        name, act = chance.choice(names), chance.random()
        if act < 0.75 and not ctl.book(str(step), "R", name)["reason"] and act < 0.55:
            shop[str(step)] = name
        elif act > 0.9 and shop:
            ctl.cancel(shop.popitem()[0])
        elif 0.75 < act < 0.85:
            ctl.reoptimize("R")
        sold = {name: list(shop.values()).count(name) for name in names}
        quotas = [(names, 24), *wanted_quotas(find_resource(service, "R"), service.clock(), sold).values()]
        rooms = [
            max(
                0,
                min(
                    size - sum(sold[each] for each in classes) for classes, size in quotas if name in classes
                ),
            )
            for name in names
        ]
        # Under bid prices a party may average its units, which tickets that are counted one by one cannot.
        singles = rules.get("control") or rules.get("method") in ("dynamic", "price")
        if singles:
            assert [bool(each) for each in rooms] == [bool(each) for each in available(ctl)]
            assert all(room <= ours for room, ours in zip(rooms, available(ctl), strict=True))
        else:
            assert rooms == list(available(ctl))


def test_an_overbooking_allowance_does_not_come_out_of_the_protected_places(ctl):
    ctl.load(inventory(20, [90, 30], mean=[12, 40], sd=[0, 0], overbooking="rate", cancel_rate=0.2))
    quotas = wanted_quotas(find_resource(ctl._service, "R"), ctl._service.clock(), {"1": 0, "2": 0})
    assert list(quotas.values()) == [({"2"}, 8)]
