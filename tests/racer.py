"""Runs a race, with a process for each contender, and prints each one's answers.

The contenders are forked from this process, so that the package is imported once and not by each of them.
"""

import json
import multiprocessing
import random
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from controller import Controller
from controller.store.queries import inventory

url, names, attempts, mode = sys.argv[1:]
if mode == "unlocked":
    read = inventory.resources

    def read_without_the_lock(connection, ids, **_):
        found = read(connection, ids)
        time.sleep(0.02)
        return found

    inventory.resources = read_without_the_lock


def contend(name):
    with Controller(url) as ctl:
        start.wait()
        answers = []
        for n in range(int(attempts)):
            if mode == "trips":
                # Each racer names the same legs in its own order.
                legs = random.Random(f"{name}{n}").sample("ABC", 2 + n % 2)
                answers.append(ctl.book(f"{name}-{n}", legs, price=900))
                continue
            answers.append(ctl.book(f"{name}-{n}", "R", "12"[n % 2], quantity=2 if n % 3 == 0 else 1))
            if mode == "same-ids":
                answers.append(ctl.cancel(f"{name}-{n}", quantity=1, id="c"))
        return answers


Controller(url).close()  # This imports the database's driver.
forking = multiprocessing.get_context("fork")
start = forking.Barrier(len(names), timeout=120)
with ProcessPoolExecutor(len(names), forking) as contenders:
    print(json.dumps(list(contenders.map(contend, names))))
