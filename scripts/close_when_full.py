"""Close the lowest class of a series' departures that have reached a load factor. Safe to repeat."""

import argparse
import sys

from controller import BookctlError, Controller

AUTHOR = "close_when_full"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("series")
parser.add_argument("--load-factor", type=float, default=0.8)
options = parser.parse_args()

try:
    with Controller() as ctl:
        for resource in ctl.resources(series=options.series):
            full = resource["sold"] >= options.load_factor * resource["capacity"]
            done = any(override["author"] == AUTHOR for override in resource["overrides"])
            if resource["status"] == "on_sale" and len(resource["classes"]) > 1 and full and not done:
                lowest = resource["classes"][-1]["class"]
                reason = f"{resource['sold']} of {resource['capacity']} sold"
                ctl.override("close", resource["id"], fare_class=lowest, author=AUTHOR, reason=reason)
                print(f"{resource['id']}: closed {lowest}, {reason}")
except BookctlError as error:
    sys.exit(f"error: {error}")
