"""A generated, strongly seasonal hotel: summer is full, dear, long and booked early, and winter none of these."""

import math
import random
from datetime import date, timedelta

FIRST = date(2024, 1, 1)
CANCELLING = {"agent": 0.45, "direct": 0.1}


def summer(day):
    return math.exp(-(((day.timetuple().tm_yday - 210) / 55) ** 2))


def resort(days, arrivals, seed=1):
    """Reservations, shuffled within each booking day. `arrivals` is a summer day's requests."""
    chance, rows = random.Random(seed), []
    for day in (FIRST + timedelta(days=n) for n in range(days)):
        high = summer(day)
        expected = arrivals * (0.45 + 0.55 * high) * (1.4 if day.weekday() == 5 else 1)
        for _ in range(max(0, round(chance.gauss(expected, 1.2 * expected**0.5)))):
            segment = chance.choice(list(CANCELLING))
            lead = min(
                300, int(chance.expovariate(1 / ((15 + 60 * high) * (1.6 if segment == "agent" else 0.5))))
            )
            nights = 1 + min(9, int(chance.expovariate(1 / (1.2 + 3 * high))))
            rate = (50 + 130 * high) * (0.75 if segment == "agent" else 1.2) * chance.lognormvariate(0, 0.25)
            luck, booked = chance.random(), day - timedelta(days=lead)
            status, at = "stayed", day + timedelta(days=nights)
            if luck < CANCELLING[segment]:
                status, at = "cancelled", booked + timedelta(days=chance.randint(0, lead))
            elif luck > 0.98:
                status, at = "no_show", day
            rows.append(
                {
                    "booking": f"r{len(rows)}",
                    "series": "sea",
                    "booked_at": booked,
                    "starts_at": day,
                    "nights": nights,
                }
                | {"price": round(rate * nights, 2), "segment": segment, "status": status, "status_at": at}
            )
    chance.shuffle(rows)
    return sorted(rows, key=lambda row: row["booked_at"])


def as_exported_on(rows, day):
    """What the reservation system would have exported that morning."""
    return [
        row if row["status_at"] < day else row | {"status": "booked", "status_at": None}
        for row in rows
        if row["booked_at"] < day
    ]
