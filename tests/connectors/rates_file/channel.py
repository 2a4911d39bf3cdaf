"""A template, and a pretend channel manager that reads its files and shares no code with the controller."""

import csv
import io
from datetime import datetime, timedelta
from pathlib import Path

COLUMNS = """
[columns]
Hotel = { value = "H1" }
Room = "room"
From = "from"
To = "to"
Rate = "price"
Left = "available"
Min = "min_stay"
CTA = "closed_to_arrival"
Stop = "stop_sell"
"""
ROOMS = {"Room": ["DBL", "DB2"], "Suite": ["STE"]}


def template(options="", rooms=ROOMS, columns=COLUMNS, path="channel.toml"):
    codes = "".join(f"{series!r} = {own!r}\n" for series, own in rooms.items())
    Path(path).write_text(f"{options}\n{columns}\n[rooms]\n{codes}", encoding="utf-8")
    return str(Path(path).resolve())


def lines(path):
    return Path(path).read_text(encoding="utf-8").splitlines()


class ChannelManager:
    """Like many real ones, it takes a blank cell to mean no change."""

    def __init__(self):
        self.held, self.to_is_included = {}, True

    def upload(self, content):
        """Apply a file, and return the codes and dates that it had."""
        seen = set()
        for row in csv.DictReader(io.StringIO(content.decode())):
            first, to = (datetime.fromisoformat(row[name]).date() for name in ("From", "To"))
            for offset in range((to - first).days + self.to_is_included):
                key = row["Room"], str(first + timedelta(days=offset))
                assert key not in seen
                seen.add(key)
                given = {name: row[name] for name in ("Rate", "Left", "Min", "CTA", "Stop") if row[name]}
                self.held[key] = self.held.get(key, {}) | given
        return seen

    def check(self, rates, rooms, today):
        """It must hold exactly these rows of `bookctl rates`, and have every other date to come closed."""
        expected = {
            (code, row["date"]): {
                "Rate": f"{row['price']:.2f}",
                "Left": str(row["available"]),
                "Min": str(row["min_stay"] or 1),
                "CTA": "Y" if row["available"] and "1" not in row["open_stays"] else "N",
                "Stop": "N" if row["available"] else "Y",
            }
            for row in rates
            for code in rooms[row["series"]]
        }
        assert {key: self.held.get(key) for key in expected} == expected
        for (code, day), held in self.held.items():
            if (code, day) not in expected and day >= str(today):
                assert (held["Stop"], held["Left"]) == ("Y", "0"), (code, day)
