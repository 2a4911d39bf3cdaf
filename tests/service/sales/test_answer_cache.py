"""A kept answer must be safe under rules that nobody has written yet, and the cache must stay within its bounds."""

import tracemalloc

import numpy as np
import pytest

from controller.inventory.model.booking import Book
from controller.inventory.model.definition import Definition
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import to_iso
from controller.service.sales import answer_cache
from controller.service.sales.answer_cache import AnswerCache

RULES = [
    lambda now: now < 5,
    lambda now: now <= 5,
    lambda now: 3 < now < 7,
    lambda now: 9 - now >= 4,
    lambda now: 9 - now > 4.5,
    lambda now: 20 - (9 - now) > 15,
    lambda now: now == 5,
    lambda now: now != 5,
    lambda now: now in (2, 6),
    lambda now: now in {2, 6},
    lambda now: bool(5 - now),
    lambda now: max(now, 5),
    lambda now: min(now, 5) == 5,
    lambda now: now // 3,
    lambda now: f"at {now}",
    lambda now: (np.array([2, 6]) < now).tolist(),
    lambda now: float(np.interp(now, [0, 10], [0, 1])),
    to_iso,
]


@pytest.mark.parametrize("rule", RULES)
def test_any_use_of_the_time_gives_the_answer_for_that_time(rule):
    cache = AnswerCache()
    for now in (*range(10), *reversed(range(10))):
        assert cache.answer("question", [], now, lambda at: str(rule(at)).encode()) == str(rule(now)).encode()


def test_memory_stays_near_the_bound_whatever_is_asked(monkeypatch):
    monkeypatch.setattr(answer_cache, "MOST_BYTES", 2**20)
    monkeypatch.setattr(answer_cache, "MOST_RESOURCES", 50)
    tracemalloc.start()
    try:
        cache = AnswerCache()
        for number in range(5000):
            resource = Resource(Definition(f"R{number}", 10))
            question = Book("", (resource.id,), price=number, segment=f"{number:0128}"), None
            cache.answer(question, [resource], number, lambda _: bytes(900))
        used, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 0.7 < used / 2**20 < 1.3
