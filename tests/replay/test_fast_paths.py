"""A replay in parts, and a simulation in blocks, must give what the plain paths give."""

import io
import logging
import os
import random
import signal
import sys
import threading
from datetime import timedelta

import pytest
from msgspec import Struct

from controller import InvalidInput, replay_log
from controller.files.formats import booking_log
from controller.files.formats.inventory import Inventory, Sources
from controller.files.parsing.table import Reading
from controller.inventory.known_fields import uses_only
from controller.inventory.model.units import to_instant
from controller.replay import log_parts, log_replay, second_core
from controller.replay.player import Player
from controller.replay.simulation import season
from controller.replay.simulation.comparison import Simulation
from controller.replay.simulation.customers import Behaviour
from controller.settings import load_settings
from tests.support import START, certain, fixed, inventory, write_csv


@pytest.mark.parametrize("hashes_collide", [False, True])
def test_a_replay_in_parts_decides_as_a_live_controller_does(
    ctl, clock, tmp_path, monkeypatch, hashes_collide
):
    if hashes_collide:
        monkeypatch.setattr(log_parts, "hash", len, raising=False)
    resources = [row for name in "ABCD" for row in fixed([12, 5], resource=name)]
    ctl.load(resources)
    chance, rows, live = random.Random(3), [], {}
    for number in range(120):
        clock.advance(hours=1)
        if (held := [key for key, answer in live.items() if answer == "accepted"]) and chance.random() < 0.3:
            rows.append({"time": clock.now, "event": "cancel", "booking": chance.choice(held)})
            ctl.cancel(rows[-1]["booking"])
            continue
        trip, name = chance.choice(["A", "B", "C", "D", "A+B"]), chance.choice("12")
        rows.append(
            {"time": clock.now, "event": "book", "booking": f"b{number}", "resource": trip, "class": name}
        )
        live[f"b{number}"] = ctl.book(f"b{number}", trip, name)["decision"]
    chance.shuffle(rows)
    result = replay_log(write_csv(tmp_path / "log.csv", rows), resources)
    assert [(each.booking, each.decision) for each in result.decisions] == list(live.items())
    assert result.revenue == sum(each["revenue"] for each in ctl.resources())
    assert 0 < result.rejected < result.requests


def test_an_id_used_again_on_another_resource_is_refused_by_its_row():
    rows = [{"time": START, "event": "book", "booking": "b", "resource": name, "class": "1"} for name in "AB"]
    with pytest.raises(InvalidInput, match="row 2, booking: id 'b' was used for a different request"):
        replay_log(rows, certain(resource="A") + certain(resource="B"))


def test_of_faults_on_several_resources_the_earliest_is_named():
    rows = [
        {"time": START, "event": "book", "booking": name, "resource": name, "class": "9"} for name in "CAB"
    ]
    with pytest.raises(InvalidInput, match="row 1, class"):
        replay_log(rows, [row for name in "ABC" for row in certain(resource=name)])


def _generated_resource(name, chance):
    return inventory(
        chance.randrange(4, 14),
        [300, 200, 100],
        name,
        departs_at=START + timedelta(days=chance.choice([20, 40])),
        mean=[chance.randrange(1, 8) for _ in range(3)],
        method=chance.choice(["emsr-b", "optimal", "fcfs"]),
        nesting=chance.choice(["standard", "theft"]),
        cancellation=chance.choice(["reversible", "irreversible"]),
        overbooking=chance.choice(["none", "rate"]),
        cancel_rate=chance.choice([0, 0, 0, 0.2]),
        cost=[0, 0, chance.choice([0, 30, 150])],
        advance_days=[0, 0, chance.choice([0, 0, 0, 10])],
    )


def _generated_log(chance):
    """Requests, trips, products, repeats, cancellations and no-shows, some of them after a departure."""
    rows, held = [], []
    for number in range(120):
        time, draw = START + timedelta(hours=5 * number), chance.random()
        if draw < 0.2:
            booking = held.pop(chance.randrange(len(held)))["booking"] if held and draw > 0.02 else "unknown"
            rows.append({"time": time, "event": chance.choice(["cancel", "no_show"]), "booking": booking})
        elif draw < 0.25 and held:
            rows.append(chance.choice(held) | {"time": time})
        else:
            trip = {"resource": chance.choice([*"ABCDEFG", "A+B"]), "class": chance.choice("123")}
            request = {
                "time": time,
                "event": "book",
                "booking": f"b{number}",
                "quantity": chance.randint(1, 3),
            }
            held.append(request | ({"product": "CD"} if draw > 0.92 else trip))
            rows.append(held[-1])
    chance.shuffle(rows)
    return rows


@pytest.mark.parametrize("seed", range(12))
def test_a_replay_in_parts_equals_the_replay_of_the_whole_log(seed, monkeypatch):
    chance = random.Random(seed)
    resources = [row for name in "ABCDEFG" for row in _generated_resource(name, chance)]
    for row in resources:
        if row["resource"] in "CD":
            row |= {"method": "lp-bid-price", "cancellation": "reversible", "nesting": "standard"}
    products = [{"product": "CD", "resources": "C+D", "fare": 350, "mean": 4}]
    log, reoptimize, found = _generated_log(chance), chance.choice(["off", "3d"]), []

    def replayed(split):
        monkeypatch.setattr(log_replay, "parts", split)
        return replay_log(log, resources, products=products, reoptimize=reoptimize)

    def in_parts(log, ledger):
        found.extend(log_parts.parts(log, ledger))
        return found

    assert replayed(in_parts) == replayed(lambda log, ledger: [(list(ledger.resources), log.in_order)])
    assert ["".join(keys) for keys, _ in found] == ["ABCD", "E", "F", "G"]


needs_two_cores = pytest.mark.skipif(not second_core.is_available(), reason="needs Linux and two cores")
may_have_threads = pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")


def _replayed(log, resources, reoptimize, may_fork):
    """The result or the error, and the size of each share of rows that this process played."""
    settings, totals = load_settings(None), set()
    tables, schedule = (
        Inventory(Sources(resources), Reading()),
        log_replay.chosen_schedule(settings, reoptimize),
    )
    try:
        result = log_replay.replay(
            settings, log, tables, schedule, lambda _, total: totals.add(total), may_fork=may_fork
        )
    except InvalidInput as error:
        result = str(error)
    return result, totals


@needs_two_cores
@may_have_threads
@pytest.mark.parametrize("seed", range(8))
def test_a_replay_on_two_cores_equals_the_replay_on_one(seed, monkeypatch):
    monkeypatch.setattr(log_parts, "_FEWEST_ROWS_TO_SHARE", 1)
    chance = random.Random(seed)
    resources = [row for name in "ABCDEFG" for row in _generated_resource(name, chance)]
    for row in resources:
        if row["resource"] in "AB":
            row |= {"method": "lp-bid-price", "cancellation": "reversible", "nesting": "standard"}
    parent, catch_up = os.getpid(), Player._catch_up_network

    def only_in_the_parent(*arguments):
        assert os.getpid() == parent
        catch_up(*arguments)

    monkeypatch.setattr(Player, "_catch_up_network", only_in_the_parent)
    log = [row for row in _generated_log(chance) if "product" not in row]
    for name in ("", "G", "AG", "")[seed % 4]:
        chance.choice([row for row in log if row.get("resource") == name])["class"] = "9"
    reoptimize = "off" if seed < 4 else "3d"
    shared, (rows_here,) = _replayed(log, resources, reoptimize, may_fork=True)
    assert shared == _replayed(log, resources, reoptimize, may_fork=False)[0]
    assert isinstance(shared, str) == (seed % 4 in (1, 2))
    assert len(log) / 2 <= rows_here < len(log)


@needs_two_cores
@may_have_threads
@pytest.mark.parametrize("trouble", ["no fork", "killed"])
def test_a_replay_plays_the_second_cores_share_itself_if_it_must(trouble, monkeypatch):
    def fork(real=os.fork):
        if trouble == "no fork":
            raise BlockingIOError
        if (copy := real()) == 0:
            os.kill(os.getpid(), signal.SIGKILL)
        return copy

    monkeypatch.setattr(log_parts, "_FEWEST_ROWS_TO_SHARE", 1)
    monkeypatch.setattr(os, "fork", fork)
    log = [
        {"time": START, "event": "book", "booking": key, "resource": key[0], "class": "1"}
        for key in ("A1", "A2", "B1")
    ]
    resources = certain(resource="A") + certain(resource="B")
    assert _replayed(log, resources, "off", may_fork=True) == (replay_log(log, resources), {2, 1})


@needs_two_cores
@may_have_threads
def test_the_second_core_never_waits_for_a_lock_that_the_progress_bar_held(monkeypatch):
    drawing = threading.Lock()

    class Terminal(io.StringIO):
        def write(self, text):
            if not drawing.acquire(blocking=False):
                os._exit(1)  # A real terminal would wait for ever.

    def noisy_work(_):
        print("a library's warning", file=sys.stderr)
        logger.error("could not solve")
        return "done"

    logger = logging.Logger("solver")
    logger.addHandler(logging.StreamHandler(Terminal()))
    with drawing, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", Terminal())
        with second_core.working_on(noisy_work) as wait:
            assert wait() == "done"


def test_a_users_program_is_never_forked(monkeypatch):
    monkeypatch.setattr(log_parts, "_FEWEST_ROWS_TO_SHARE", 1)
    monkeypatch.delattr(os, "fork", raising=False)
    log = [{"time": START, "event": "book", "booking": key, "resource": key, "class": "1"} for key in "AB"]
    assert replay_log(log, certain(resource="A") + certain(resource="B")).accepted == 2


@pytest.mark.parametrize("new_feature", [None, "column", "event", "field"])
def test_a_log_is_not_split_if_it_uses_a_feature_that_the_split_does_not_know(new_feature, monkeypatch):
    tables = Inventory(Sources(certain(resource="A") + certain(resource="B")), Reading())
    ledger = Player(tables.commands(to_instant(START)), to_instant(START), None).ledger
    row = {"time": START, "event": "book", "booking": "b", "resource": "A", "segment": "crew"}
    if new_feature == "column":
        monkeypatch.setattr(log_parts, "_KNOWN_COLUMNS", log_parts._KNOWN_COLUMNS - {"segment"})
    elif new_feature == "event":
        monkeypatch.setattr(log_parts, "_KNOWN_EVENTS", {"cancel"})
    elif new_feature == "field":
        ledger.only = frozenset("AB")
    found = [keys for keys, _ in log_parts.parts(booking_log.Log([row], Reading()), ledger)]
    assert found == ([["A", "B"]] if new_feature else [[], ["A"], ["B"]])


def test_a_field_added_later_turns_a_fast_path_off_only_where_it_is_used():
    class Cabin(Struct):
        seats: int
        shares_with: str | None = None
        blocked: list[int] = []

    is_known = uses_only(Cabin, "seats")
    assert is_known(Cabin(9))
    assert not is_known(Cabin(9, shares_with="B"))
    assert not is_known(Cabin(9, blocked=[1]))
    assert not uses_only(Cabin, "shares_with blocked")(Cabin(9))


def test_a_simulation_in_blocks_equals_one_played_a_customer_at_a_time(monkeypatch):
    can_play_in_blocks, chosen = season.can_play_in_blocks, []

    def noting(*arguments):
        chosen.append(can_play_in_blocks(*arguments))
        return chosen[-1]

    for seed in range(30):
        chance = random.Random(seed)
        rows = [row for name in "AB" for row in _generated_resource(name, chance)]
        simulation = Simulation(
            Inventory(Sources(rows), Reading()),
            ["emsr-b", "optimal:nesting=partitioned", "optimal:control=bid-price,nesting=standard"],
            Behaviour("low-first"),
            arrivals="low-first",
            schedule=None,
            seed=seed,
            forced={},
        )
        monkeypatch.setattr(season, "can_play_in_blocks", noting)
        fast = simulation.run(3, 1, lambda *_: None)
        monkeypatch.setattr(season, "can_play_in_blocks", lambda *_: False)
        assert fast == simulation.run(3, 1, lambda *_: None), seed
    assert 30 < sum(chosen) < len(chosen)
