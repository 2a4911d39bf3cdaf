"""`bookctl` with one of the two things that keep reads fresh taken out, for the control runs.

The first argument says which. With `snapshot`, a read may be answered from a snapshot that began before it arrived.
With `clock`, time moves on only when something is committed.
"""

import sys
import time
from collections.abc import Sequence
from copy import copy
from typing import Any
from unittest.mock import patch

from sqlalchemy import Connection

from controller.cli.main import main
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book
from controller.service.core import Service
from controller.service.sales import shared_reads
from controller.store import ledger_loading
from controller.store.steady_clock import latest_time

answer_together = shared_reads.answer_together
kept: dict[frozenset[Book], tuple[float, Ledger]] = {}


def load_ledger_once_a_second(
    connection: Connection, requests: Sequence[Book], now: int, **options: Any
) -> Ledger:
    key = frozenset(requests)
    if key not in kept or kept[key][0] < time.monotonic() - 1:
        kept[key] = time.monotonic(), ledger_loading.load_ledger(connection, requests, now, **options)
    return kept[key][1]


def answer_as_at_the_last_commit(service: Service, reads: Sequence[shared_reads.Read]) -> object:
    with service.database.snapshot() as connection:
        then = latest_time(connection)
    stopped = copy(service)
    stopped.clock = lambda: then
    return answer_together(stopped, reads)


FAULTS = {
    "snapshot": ("load_ledger", load_ledger_once_a_second),
    "clock": ("answer_together", answer_as_at_the_last_commit),
}
with patch.object(shared_reads, *FAULTS[sys.argv.pop(1)]):
    main()
