"""Time and memory at ten times the work."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

from figures import Figure, paired
from replays import Replay
from rig import Rig
from sweeps import on_copy, sweep

Measured = Callable[[], tuple[float, float]]


def _figures(rig: Rig, name: str, of_size: Callable[[int], Measured], few: int) -> Iterator[Figure]:
    fixed = of_size(max(1, few // 1000))()
    runs = paired(rig.pairs, of_size(10 * few), of_size(few))
    for at, (what, unit) in enumerate((("time", "s"), ("memory", "MB"))):
        pairs = [(large[at], small[at]) for large, small in runs]
        yield Figure(f"{name}: {what} at ten times the size", pairs, unit, "at most", 10)
        # Imports can hide how the rest grows, but leaving them out magnifies the noise.
        large, small = (median(side) - fixed[at] for side in zip(*pairs, strict=True))
        if small > 0:
            print(f"       less the {fixed[at]:.3g} {unit} of a tiny run: {large / small:.1f}", flush=True)


def growth(rig: Rig) -> Iterator[Figure]:
    def sweeping(flights: int) -> Measured:
        return partial(on_copy, rig, "SQLite", rig.stale("SQLite", flights), sweep, flights)

    few = rig.sized(10_000)
    yield from _figures(rig, "sweep", sweeping, few)
    yield from _figures(rig, "replay", lambda events: Replay(rig, events).run, 10 * few)
