"""Reads that share a snapshot must answer as each would alone, and must neither go stale nor wait for each other."""

import asyncio
import json
import random
import threading
from contextlib import closing
from datetime import timedelta
from functools import partial

import pytest

from controller import NotFound, Unavailable
from controller.api import read_queue
from controller.api.read_queue import ReadQueue
from controller.inventory.model.booking import Book
from controller.inventory.model.units import MONEY_SCALE, to_instant
from controller.service.core import Service
from controller.service.sales import quotes, shared_reads
from controller.service.sales.answer_cache import AnswerCache
from controller.settings import Settings
from tests.planning.network.support import CLASSED, line, products
from tests.pricing import BY, night, nights
from tests.support import certain, fixed, inventory, sql


@pytest.fixture
def reader(sqlite_url, clock):
    with closing(Service(Settings(database_url=sqlite_url), lambda: to_instant(clock()))) as service:
        yield service


async def ask(queue, read):
    return json.loads((await queue.response(read)).body)


def ask_together(service, reads, queue=None):
    async def together():
        shared = queue or ReadQueue(service)
        return await asyncio.gather(*(ask(shared, read) for read in reads), return_exceptions=True)

    return [repr(each) if isinstance(each, Exception) else each for each in asyncio.run(together())]


def alone(service, read):
    try:
        return json.loads(shared_reads.answer_alone(service, read))
    except Exception as error:
        return repr(error)


def test_the_fast_path_of_shared_reads_answers_as_each_read_does_alone(ctl, reader, clock):
    types = {
        "Room": {"upgrade_to": "Deluxe"},
        "Deluxe": {"fare": 150},
        "Suite": {"priced_from": "Room", "price_difference": 80},
        "East": {"priced_from": "West", "price_factor": 1.1},
        "West": {"priced_from": "East", "price_factor": 1.2},
    }
    ctl.load([row for name, own in types.items() for row in nights([9, 4, 7], 6, name, **own)] + certain())
    line(ctl, "lp-bid-price")
    ctl.hold("group", "R", "1", quantity=4, expires_at=clock() + timedelta(days=5))
    stays = [tuple(night(n, name) for n in span) for name in types for span in ([0], [1], [0, 1, 2])]
    trips, chance = [*stays, ("R",), ("A",), ("A", "B"), ("Nowhere",)], random.Random(18)

    def any_read():
        if chance.random() < 0.3:
            return chance.choice(trips)[0]
        trip = chance.choice(
            [
                *({"resources": legs} for legs in trips),
                {"product": "dear"},
                {"product": "none"},
                {"from_hold": "group"},
            ]
        )
        party = {
            "quantity": chance.choice([1, 1, 2, 7]),
            "fare_class": chance.choice([None, None, None, "rate", "2"]),
            "price": chance.choice([None, None, 300 * MONEY_SCALE]),
        }
        return Book("", **{"resources": ()} | trip | party)

    shared = 0
    for turn in range(12):
        legs = chance.choice(stays[:9])
        ctl.hold(f"h{turn}", legs, quantity=chance.randint(1, 4), expires_in=chance.choice([600, 50_000]))
        until = clock() + timedelta(hours=chance.choice([1, 20]))
        ctl.override("close", chance.choice(stays)[0], expires_at=until, **BY)
        clock.advance(hours=12)
        reads = [any_read() for _ in range(30)]
        assert ask_together(reader, reads) == [alone(reader, read) for read in reads]
        reads = list(filter(shared_reads.can_share, reads))
        for read, answer in zip(
            reads, shared_reads.answer_together(reader, reads, AnswerCache()), strict=True
        ):
            if answer is not None:
                assert answer == shared_reads.answer_alone(reader, read)  # The very bytes are the same.
                shared += 1
    assert shared > 120


@pytest.mark.parametrize("method", ["davn", "lp-bid-price"])
def test_the_fast_path_of_kept_answers_follows_every_change_and_the_clock(ctl, reader, clock, method):
    """The same few questions are asked after each change, and on both sides of each moment that matters."""
    queue, chance, start = ReadQueue(reader), random.Random(18), clock()
    reads = [
        "R",
        "A",
        Book("", ("R",)),
        Book("", ("R",), quantity=3),
        Book("", ("A",)),
        Book("", (), product="lo"),
    ]

    def load_network(fare):
        legs = [row | {"method": method} for row in CLASSED]
        ctl.load(legs, products=products(lo=("A+B", fare, 5, {"class": "2"})))

    def compare():
        assert ask_together(reader, reads, queue) == [alone(reader, read) for read in reads]

    ctl.load(certain(departs_at=start + timedelta(days=6), advance_days=[0, 2]))
    load_network(300)
    for day in range(1, 7):
        tomorrow, key = start + timedelta(days=day), chance.choice("RA")
        changes = [
            partial(ctl.book, f"b{day}", key, "1"),
            partial(ctl.hold, f"h{day}", key, "1", quantity=2, expires_at=tomorrow),
            partial(ctl.override, "close", key, fare_class="2", expires_at=tomorrow, **BY),
            partial(ctl.reoptimize, key),
            partial(load_network, 300 + day),
        ]
        for change in chance.sample(changes, 3):
            change()
            compare()
        for microseconds in (-1, 0, 1, -1, 2):
            clock.now = tomorrow + timedelta(microseconds=microseconds)
            compare()


def test_a_kept_answer_does_not_outlive_its_resource(ctl, reader):
    """The new resource has the old one's id, revision and times."""
    queue, prices = ReadQueue(reader), []
    for fare in (100, 101):
        ctl.load(inventory(5, [fare], method="fcfs"))
        quoted, shown = ask_together(reader, [Book("", ("R",)), "R"], queue)
        prices += [quoted["price"], shown["classes"][0]["fare"]]
        ctl.remove("R")
    assert prices == [100, 100, 101, 101]
    assert ask_together(reader, ["R"], queue) == [repr(NotFound("there is no resource 'R'"))]


def test_a_kept_answer_follows_a_clock_that_was_wrongly_far_ahead(ctl, reader, clock):
    ctl.load(certain(departs_at=clock() + timedelta(days=5), advance_days=[0, 2]))
    queue, prices = ReadQueue(reader), []
    for days in (0, 365, -361, -4):
        clock.advance(days=days)
        prices.append(ask_together(reader, [Book("", ("R",))], queue)[0]["price"])
    assert prices == [100, None, 200, 100]


def test_an_answer_is_worked_out_once_while_nothing_changes(ctl, reader, clock, monkeypatch):
    ctl.load(certain(advance_days=[0, 2]))
    ctl.hold("h", "R", "1", expires_in=7200)
    ctl.override("close", "R", fare_class="2", expires_at=clock() + timedelta(days=1), **BY)
    queue, reads = ReadQueue(reader), ["R", Book("", ("R",), quantity=2)]
    first = ask_together(reader, reads, queue)
    monkeypatch.setattr(shared_reads, "_encoded", None)
    monkeypatch.setattr(quotes, "quote_from", None)
    clock.advance(hours=1)
    assert ask_together(reader, reads, queue) == first


def test_a_price_moves_with_the_clock_when_nothing_is_written(ctl, reader, clock):
    ctl.load(nights([30]))
    offers = []
    for _ in range(3):
        quoted, shown = ask_together(reader, [Book("", (night(0),)), night(0)])
        assert quoted["offer"] == shown["offer"] == ctl.quote(night(0))["offer"]
        offers.append(quoted["offer"])
        clock.advance(days=6)
    assert offers[0] > offers[1] > offers[2]


def test_reads_that_wait_together_share_one_snapshot(ctl, reader, monkeypatch):
    ctl.load(fixed([5]))
    snapshot, begun = reader.database.snapshot, []
    monkeypatch.setattr(reader.database, "snapshot", lambda: begun.append(1) or snapshot())
    answers = ask_together(reader, 20 * ["R", Book("", ("R",))])
    assert ({answer["classes"][0]["available"] for answer in answers}, len(begun)) == ({5}, 1)


class Pause:
    """Holds the first call of a function, just before it returns, until `over` is set."""

    def __init__(self, monkeypatch, module, name):
        self.reached, self.over, function = threading.Event(), threading.Event(), getattr(module, name)

        def paused(*arguments, **options):
            monkeypatch.setattr(module, name, function)
            result = function(*arguments, **options)
            self.reached.set()
            assert self.over.wait(60)
            return result

        monkeypatch.setattr(module, name, paused)


@pytest.mark.parametrize("ends", [True, False], ids=["the first ends", "the first is stuck"])
def test_a_read_does_not_join_a_snapshot_that_has_begun(ctl, reader, monkeypatch, ends):
    ctl.load(fixed([5]))
    pause = Pause(monkeypatch, shared_reads, "load_ledger")

    async def sold():
        queue = ReadQueue(reader)
        first = asyncio.ensure_future(ask(queue, "R"))
        await asyncio.to_thread(pause.reached.wait, 60)
        ctl.book("b", "R", "1")
        second = asyncio.ensure_future(ask(queue, "R"))
        await (asyncio.sleep(0) if ends else second)
        pause.over.set()
        return (await first)["sold"], (await second)["sold"]

    assert asyncio.run(sold()) == (0, 1)


def test_a_group_on_a_network_holds_up_neither_the_event_loop_nor_the_reads_beside_it(
    ctl, reader, monkeypatch
):
    line(ctl, "lp-bid-price")
    pause = Pause(monkeypatch, quotes, "quote_from")
    monkeypatch.setattr(read_queue, "_MOST_WAIT_SECONDS", 60)

    async def answers():
        queue = ReadQueue(reader)
        group = asyncio.ensure_future(ask(queue, Book("", (), quantity=5, product="dear")))
        beside = await ask(queue, "A")
        await asyncio.to_thread(pause.reached.wait, 60)
        after = await ask(queue, Book("", (), product="dear"))
        was_waiting = not group.done()
        pause.over.set()
        return beside["id"], after["quantity"], was_waiting, (await group)["quantity"]

    assert asyncio.run(answers()) == ("A", 1, True, 5)


def test_a_damaged_row_or_an_unknown_id_fails_only_its_own_read(ctl, reader, sqlite_url):
    ctl.load(fixed([5]) + fixed([5], resource="Damaged"))
    sql(sqlite_url, "UPDATE bookctl_resources SET sales = 'x' WHERE id = 'Damaged'")
    sound, damaged, unknown = ask_together(reader, ["R", "Damaged", "X"])
    assert (sound["id"], "DecodeError" in damaged) == ("R", True)
    assert unknown == repr(NotFound("there is no resource 'X'"))


def test_a_database_that_fails_is_reported_to_every_read(reader, sqlite_url):
    sql(sqlite_url, "DROP TABLE bookctl_resources")
    assert [answer.partition("(")[0] for answer in ask_together(reader, ["A", "B"])] == 2 * [
        Unavailable.__name__
    ]
