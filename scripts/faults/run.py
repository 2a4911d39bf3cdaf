"""Drive two daemons through faults, then audit what their clients were told. Exits 1 on any finding.

The seed fixes the faults and the clients' dice; how they interleave is up to the machine.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
import psycopg
from auditor import Ending, Exchange, audit
from clients import Client, sell_elsewhere
from machines import Daemon, PostgreSQL, Wire, postgresql_programs

CAPACITY = {"A": 30, "B": 40, "C": 50}
FOLLOWED = "F"
CLIENTS = 8
FAULTS = ("kill", "pause", "cut", "lose commits", "restart database")
NO_POSTGRESQL = 77


def database_url(port: int) -> str:
    return f"postgresql://faults@127.0.0.1:{port}/postgres"


def settings(port: int) -> dict[str, str]:
    url = database_url(port)
    own = {"DATABASE_URL": url, "LEASE_SECONDS": "1", "REOPTIMIZE__INTERVAL_SECONDS": "0.5"}
    own |= {"FEED__URL": url, "FEED__TABLE": "sales", "WRITEBACK__URL": url, "WRITEBACK__TABLE": "limits"}
    inherited = {name: value for name, value in os.environ.items() if not name.upper().startswith("BOOKCTL_")}
    return inherited | {f"BOOKCTL_{name}": value for name, value in own.items()}


def query(port: int, statement: str) -> list[Any]:
    with psycopg.connect(database_url(port)) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else []


def inflict(fault: str, seconds: float, daemon: Daemon, wire: Wire, database: PostgreSQL) -> None:
    if fault == "kill":
        daemon.close()
        daemon.start()
    elif fault == "pause":
        daemon.pause(seconds)
    elif fault == "cut":
        wire.cut(seconds)
    elif fault == "lose commits":
        wire.commits_to_lose = 5
        time.sleep(seconds)
    else:
        database.crash()
        database.start()
    daemon.wait_until_ready()


def ending(http: httpx.Client, exchanges: list[Exchange]) -> Ending:
    journal: list[Any] = []
    while page := http.get("/v1/events", params={"after": len(journal), "limit": 1000}).json()["events"]:
        journal += page
    accepted = [each.booking for each in exchanges if each.replies[0][0] == 201]
    return Ending(
        {key: http.get(f"/v1/resources/{key}").json()["sold"] for key in CAPACITY},
        {key: http.get(f"/v1/bookings/{key}").json().get("remaining") for key in accepted},
        journal,
    )


def unsettled(http: httpx.Client, port: int) -> list[str]:
    """The feed and the write-back, against the tables themselves."""
    ((theirs,),) = query(
        port, "SELECT sum(CASE event WHEN 'book' THEN quantity ELSE -quantity END) FROM sales"
    )
    resources = {each["id"]: each for each in http.get("/v1/resources").json()["resources"]}
    shown = {
        (key, row["class"], row["available"]) for key, each in resources.items() for row in each["classes"]
    }
    findings = []
    if resources[FOLLOWED]["sold"] != theirs:
        findings.append(
            f"feed: the table holds {theirs} units, and the controller {resources[FOLLOWED]['sold']}"
        )
    if (written := set(query(port, "SELECT resource, class, available FROM limits"))) != shown:
        findings.append(f"write-back: differs at {sorted(written ^ shown)}")
    return findings


def patiently(check: Callable[[], list[str]]) -> list[str]:
    deadline = time.monotonic() + 30
    while (findings := check()) and time.monotonic() < deadline:
        time.sleep(0.2)
    return findings


def run(stack: ExitStack, programs: Path, seed: int, rounds: int, broken_lock: bool) -> dict[str, Any]:
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="bookctl-faults-")))
    database = stack.enter_context(closing(PostgreSQL(programs, folder)))
    columns = "id serial PRIMARY KEY, event text, booking text, resource text, class text, quantity int"
    query(database.port, f"CREATE TABLE sales ({columns})")
    wires = [Wire(database.port) for _ in range(2)]
    daemons = [
        stack.enter_context(
            closing(Daemon(settings(wire.port), folder / f"{n}.log", broken_lock=broken_lock))
        )
        for n, wire in enumerate(wires)
    ]
    for daemon in daemons:
        daemon.wait_until_ready()
    http = stack.enter_context(httpx.Client(base_url=daemons[0].url, timeout=60, trust_env=False))
    classes = [{"class": "Y", "fare": 200, "mean": 5, "sd": 2}, {"class": "Q", "fare": 90, "mean": 50}]
    for key, capacity in (CAPACITY | {FOLLOWED: 1_000_000}).items():
        resource = {"capacity": capacity, "departs_at": "2999-01-01T00:00:00Z", "classes": classes}
        http.put(f"/v1/resources/{key}", json=resource).raise_for_status()

    dice, stop, inflicted = random.Random(seed), threading.Event(), Counter[str]()
    clients = [Client(f"c{n}", seed, [each.url for each in daemons], list(CAPACITY)) for n in range(CLIENTS)]
    with ThreadPoolExecutor(CLIENTS + 1) as pool:
        working = [pool.submit(client.run, stop) for client in clients]
        working.append(pool.submit(sell_elsewhere, database_url(database.port), FOLLOWED, stop))
        try:
            time.sleep(1 if rounds else 4)
            for number in range(rounds):
                for fault in dice.sample(FAULTS, len(FAULTS)):
                    # Later rounds also outlast the time for which the database lets a silent writer keep its locks.
                    which, seconds = dice.randrange(2), dice.uniform(1.5, 8 if number else 2)
                    inflict(fault, seconds, daemons[which], wires[which], database)
                    inflicted[fault] += 1
                    time.sleep(dice.uniform(0.5, 1.5))
        finally:
            stop.set()
        for each in working:
            each.result()

    for wire in wires:
        wire.commits_to_lose = 0
    time.sleep(1.2)  # The longest hold.
    daemons[0].wait_until_ready()
    exchanges = [exchange for client in clients for exchange in client.exchanges]
    findings = audit(exchanges, CAPACITY, ending(http, exchanges))
    findings += patiently(lambda: unsettled(http, database.port)) if not broken_lock else []
    verify = [sys.executable, "-m", "controller", "verify"]
    verified = subprocess.run(verify, env=settings(database.port), capture_output=True, check=False)
    return {
        "seed": seed,
        "faults": inflicted,
        "answers": Counter(f"{each.action} {each.replies[0][0]}" for each in exchanges),
        "repeated_after": sum((client.setbacks for client in clients), Counter()),
        "findings": findings[:50],
        "verified": verified.returncode == 0,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--rounds", type=int, default=20, help="Each has every fault once, in about 25 seconds."
    )
    parser.add_argument(
        "--broken-lock", action="store_true", help="The control run, which must have findings."
    )
    arguments = parser.parse_args()
    if (programs := postgresql_programs()) is None:
        print("PostgreSQL's pg_ctl and initdb are not installed", file=sys.stderr)
        return NO_POSTGRESQL
    with ExitStack() as stack:
        report = run(stack, programs, arguments.seed, arguments.rounds, arguments.broken_lock)
    print(json.dumps(report, indent=2))
    return 0 if report["verified"] and not report["findings"] else 1


if __name__ == "__main__":
    sys.exit(main())
