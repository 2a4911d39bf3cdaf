"""Scale a series' forecasts over the dates of an event, and print the limits that move."""

import argparse
import getpass
import sys

from controller import BookctlError, Controller

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("series")
parser.add_argument("first_date")
parser.add_argument("last_date")
parser.add_argument("factor", type=float)
parser.add_argument("--reason", required=True)
parser.add_argument("--dry-run", action="store_true")
options = parser.parse_args()

try:
    with Controller() as ctl:
        result = ctl.override(
            "scale",
            series=options.series,
            from_date=options.first_date,
            to_date=options.last_date,
            factor=options.factor,
            author=getpass.getuser(),
            reason=options.reason,
            # With an id, running it twice does not scale twice.
            id=f"{options.series} {options.first_date} to {options.last_date} x{options.factor}",
            dry_run=options.dry_run,
        )
except BookctlError as error:
    sys.exit(f"error: {error}")

print(f"override {result['id']}: {result['status']}")
for effect in result["effects"]:
    for row in effect["classes"]:
        if row["limit"] != row["limit_before"]:
            print(f"{effect['resource']} {row['class']}: {row['limit_before']} -> {row['limit']}")
