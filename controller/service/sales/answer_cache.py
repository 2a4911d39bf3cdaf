"""Finished answers, each of which is given again only for the same question, the same state and a time that it covers.

The state is compared with what the caller has just read from the database. Nothing tells the cache of a write, so
no write can be missed.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from itertools import count
from typing import NamedTuple, cast

from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant
from controller.service.sales.watched_time import Horizon, WatchedTime

MOST_BYTES = 64 * 2**20
MOST_RESOURCES = 8192
_ENTRY_BYTES = 700
"""About what a question and its bookkeeping take, beside the answer."""


class _Kept(NamedTuple):
    versions: list[int]
    since: Instant
    until: float
    answer: bytes


class AnswerCache:
    """The most recently used answers, up to MOST_BYTES in all."""

    def __init__(self) -> None:
        self._answers: OrderedDict[Hashable, _Kept] = OrderedDict()
        self._resources: OrderedDict[str, tuple[Resource, int]] = OrderedDict()
        """Each one as it was last seen, with a version that no other state has had. Answers keep only the version."""
        self._versions = count()
        self._bytes = 0
        self._lock = threading.Lock()

    def answer(
        self,
        question: Hashable,
        resources: Sequence[Resource],
        now: Instant,
        work_out: Callable[[Instant], bytes],
    ) -> bytes:
        """Return `work_out(now)`, which must depend on nothing but the question, these resources and that time."""
        # A price table's answers move all the time, and a relative would keep its own table in memory.
        if any(each.table or each.base or each.chain for each in resources):
            return work_out(now)
        with self._lock:
            versions, kept = list(map(self._version, resources)), self._answers.get(question)
            if kept and kept.versions == versions and kept.since <= now < kept.until:
                self._answers.move_to_end(question)
                return kept.answer
        horizon = Horizon(now)
        try:
            answer = work_out(cast(Instant, WatchedTime(horizon)))
        except TypeError:
            return work_out(now)  # A rule does more with the time than compare it, so nothing is kept.
        self._keep(question, _Kept(versions, now, horizon.until, answer))
        return answer

    def _version(self, resource: Resource) -> int:
        seen = self._resources.pop(resource.id, None)
        if seen is None or seen[0] != resource:
            seen = resource, next(self._versions)
        self._resources[resource.id] = seen
        if len(self._resources) > MOST_RESOURCES:
            self._resources.popitem(last=False)
        return seen[1]

    def _keep(self, question: Hashable, kept: _Kept) -> None:
        with self._lock:
            if replaced := self._answers.pop(question, None):
                self._bytes -= _size(replaced)
            self._answers[question] = kept
            self._bytes += _size(kept)
            while self._bytes > MOST_BYTES:
                self._bytes -= _size(self._answers.popitem(last=False)[1])


def _size(kept: _Kept) -> int:
    return len(kept.answer) + _ENTRY_BYTES
