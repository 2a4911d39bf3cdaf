"""A network as arrays, and its deterministic linear program."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy  # It loads `sparse` and `optimize` on first use, which single resources never make.
from numpy.typing import NDArray

from controller.optimize.problem import Flags, Floats

Ints: TypeAlias = NDArray[np.int64]


@dataclass(frozen=True)
class Timing:
    """When each product's customers come. Days count forward from now."""

    departs_in: Floats
    """By product: its first departure, from which its curve counts back."""
    closes_in: Floats
    """By product: when it stops selling."""
    curve: Ints
    """By product: a position in `curves`, or -1 for even arrivals."""
    curves: Sequence[tuple[Floats, Floats]]
    """Days before departure from 0, and the share to come."""

    def to_come(self, products: Ints, days: Floats) -> Floats:
        """The share of each product's demand still to come on each of its row of days."""
        departs_in = self.departs_in[products, None]
        before = departs_in - np.minimum(days, self.closes_in[products, None])
        shares, now = before.copy(), departs_in.copy()
        curve = self.curve[products]
        order = np.argsort(curve, kind="stable")
        starts = np.searchsorted(curve[order], np.arange(len(self.curves) + 1)).tolist()
        for points, start, end in zip(self.curves, starts, starts[1:], strict=False):
            if start < end:
                own = order[start:end]
                shares[own], now[own] = np.interp(before[own], *points), np.interp(departs_in[own], *points)
        to_come: Floats = np.divide(shares, now, out=np.zeros_like(shares), where=now > 0)
        return to_come

    def opens_in(self) -> Floats:
        """By product: when its first customers can come."""
        longest: Floats = np.array([*(days[-1] for days, _ in self.curves), np.inf])[self.curve]
        return np.maximum(self.departs_in - longest, 0)


@dataclass(frozen=True)
class Network:
    uses: "scipy.sparse.csr_array"
    """A row per leg and a column per product, in a fixed order so that duals repeat."""
    fare: Floats
    mean: Floats
    variance: Floats
    poisson: Flags
    timing: Timing
    sellable: Ints
    left: Ints
    """Of sellable capacity."""
    departs_in: Floats
    """By leg."""

    def products_on(self, leg: int) -> Ints:
        return self.uses.indices[self.uses.indptr[leg] : self.uses.indptr[leg + 1]].astype(np.int64)


@dataclass(frozen=True)
class Allocation:
    units: Floats
    """By product."""
    duals: Floats
    """By leg."""


@dataclass(frozen=True)
class Buckets:
    """A leg's virtual classes, highest first."""

    members: list[Ints]
    value: Floats
    """The mean displacement-adjusted revenue (DARE) of each."""
    floor: Floats
    """And the lowest."""
    mean: Floats
    variance: Floats
    poisson: Flags
    protection: Floats


def allocate(network: Network, capacity: Floats, given: Floats) -> Allocation:
    """Maximise fare times allocation, within capacities and mean demands.

    A leg whose dual is `given`, rather than NaN, charges that in place of having a capacity.
    """
    units, duals = np.zeros_like(network.fare), np.nan_to_num(given)
    fare = adjusted_values(network, duals)
    wanted = (network.mean > 0) & (fare > 0)
    units[wanted] = network.mean[wanted]
    # A leg with room for all its demand constrains nothing, and neither it nor its own products need solving.
    tight = np.flatnonzero((network.uses @ units > capacity) & np.isnan(given))
    if tight.size:
        uses = network.uses[tight]
        contested = np.flatnonzero(wanted & (uses.sum(axis=0) > 0))
        result = scipy.optimize.linprog(  # type: ignore[call-overload]  # The stubs leave out sparse matrices.
            -fare[contested],
            A_ub=uses[:, contested],
            b_ub=np.maximum(capacity[tight], 0),
            bounds=np.column_stack([np.zeros(contested.size), network.mean[contested]]),
            method="highs-ds",
            options={"presolve": False},
        )
        if result.x is None or not result.success:
            raise ArithmeticError(f"the linear program failed: {result.message}")
        units[contested], duals[tight] = result.x, np.maximum(-result.ineqlin.marginals, 0)
    # Rounded, so that values which are equal in theory tie in fact.
    return Allocation(units, np.round(duals, 6))


def adjusted_values(network: Network, duals: Floats) -> Floats:
    """By product, its fare less all its legs' duals. Adding a leg's own dual back gives its DARE there."""
    surplus: Floats = network.fare - network.uses.T @ duals
    return surplus
