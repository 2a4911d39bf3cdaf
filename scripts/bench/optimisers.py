"""EMSR-b and the optimal method, beside revmng and revpy."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import generated
import numpy as np
from figures import Figure, paired, require, seconds
from rig import Rig

from controller import methods

SAMPLE = 1000
OPTIMAL_SAMPLE = 30
UNITS = 200


def _triples(count: int) -> list[Any]:
    triples: list[Any] = np.stack(generated.demand(count), axis=2).tolist()
    return triples


def emsr_b(rig: Rig) -> Iterator[Figure]:
    import revmng
    from revpy import revpy

    count = max(SAMPLE, rig.sized(100_000))
    arrays, sample = generated.demand(count), _triples(count)[:SAMPLE]
    columns = list(zip(*(each[:SAMPLE] for each in arrays), strict=True))
    # A capacity that caps no level, so that all of them can be compared.
    peers: dict[str, tuple[Callable[[], Any], float, int]] = {
        "revmng": (lambda: [revmng.emsr_b(each, 10_000).protection_levels for each in sample], 1e-4, 200),
        "revpy": (lambda: [revpy.protection_levels(*each)[1:] for each in columns], 0.5 + 1e-9, 1000),
    }
    ours = partial(methods.emsr_b_many, *arrays)
    for name, (peer, tolerance, target) in peers.items():
        gap = np.abs(ours()[:SAMPLE] - np.array(peer())).max()
        require(gap <= tolerance, f"EMSR-b differs from {name} by {gap} units")
        times = paired(rig.pairs, partial(seconds, peer), partial(seconds, ours))
        each = [(theirs / SAMPLE * 1e6, own / count * 1e6) for theirs, own in times]
        yield Figure(f"EMSR-b: {name} / ours", each, "microseconds a resource", "at least", target)


def optimal(rig: Rig) -> Iterator[Figure]:
    import revmng

    sample = _triples(OPTIMAL_SAMPLE)
    columns = [list(zip(*each, strict=True)) for each in sample]

    def peer() -> list[Any]:
        return [revmng.optimal_protection_levels(each, UNITS).protection_levels for each in sample]

    def ours() -> list[list[float]]:
        return [methods.optimal(*each) for each in columns]

    gap = np.abs(np.minimum(ours(), UNITS) - np.array(peer())).max()
    require(gap == 0, f"the optimal levels differ from revmng's by {gap} units")
    times = paired(rig.pairs, partial(seconds, peer), partial(seconds, ours))
    each = [(theirs / OPTIMAL_SAMPLE * 1e3, own / OPTIMAL_SAMPLE * 1e3) for theirs, own in times]
    yield Figure("optimal: revmng / ours", each, "ms a resource", "at least", 20)
