"""The rules written out naively, sharing no code with the product."""

import math
from statistics import NormalDist

from scipy import stats


def poisson_pmf(count, mean):
    return math.exp(-mean) * mean**count / math.factorial(count)


def emsr_b(fares, means, sds):
    """Rounded protection levels, for positive fares that differ."""
    levels = []
    for j in range(1, len(fares)):
        mean = sum(means[:j])
        if mean == 0:
            level = 0
        else:
            ratio = fares[j] * mean / sum(f * m for f, m in zip(fares[:j], means[:j], strict=True))
            variance = sum(m if sd is None else sd**2 for m, sd in zip(means[:j], sds[:j], strict=True))
            if all(sd is None for sd in sds[:j]):
                level = stats.poisson.ppf(1 - ratio, mean)
            else:
                level = NormalDist(mean, math.sqrt(variance)).inv_cdf(1 - ratio) if variance else mean
        levels.append(max(math.floor(level + 0.5), *levels, 0))
    return levels


class Flight:
    """One resource. It keeps the bookings themselves, and recounts them for every question."""

    def __init__(self, capacity, fares, nesting, cancellation, days):
        self.capacity, self.fares, self.nesting, self.cancellation = capacity, fares, nesting, cancellation
        self.days = days
        self.forecasts = [None] * len(fares)
        self.bookings = {}
        self.limits = []
        self.kept_closed = set()

    def sold(self, ranks):
        return sum(units for rank, units in self.bookings.values() if rank in ranks)

    def available(self, j):
        every = range(len(self.fares))
        if self.nesting == "theft":
            room = self.limits[j] - self.sold(every)
        else:
            room = min(self.limits[k] - self.sold(every[k:]) for k in range(j + 1))
        return 0 if j in self.kept_closed else max(0, min(room, self.capacity - self.sold(every)))

    def book(self, booking, rank, units):
        if units > self.available(rank):
            return False
        self.bookings[booking] = (rank, units)
        return True

    def cancel(self, booking, units):
        if self.cancellation == "irreversible":
            self.kept_closed |= {j for j in range(len(self.fares)) if self.available(j) == 0}
        rank, held = self.bookings[booking]
        self.bookings[booking] = (rank, held - units)

    def forecast(self, rank, mean, sd):
        """Returns whether it is news."""
        if self.forecasts[rank] and self.forecasts[rank][:2] == (mean, sd):
            return False
        self.forecasts[rank] = (mean, sd, self.days)
        return True

    def reoptimize(self):
        means = [mean * self.days / then for mean, _, then in self.forecasts]
        sds = [None if sd is None else sd * math.sqrt(self.days / then) for _, sd, then in self.forecasts]
        self.limits = [self.capacity - level for level in [0, *emsr_b(self.fares, means, sds)]]
        if self.nesting == "standard":
            self.limits = [limit - self.sold(range(j)) for j, limit in enumerate(self.limits)]
        self.kept_closed = set()
