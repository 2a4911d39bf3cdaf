"""Lift every override in force that one person or script set."""

import argparse
import getpass
import sys

from controller import BookctlError, Controller

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("author")
options = parser.parse_args()

try:
    with Controller() as ctl:
        for override in ctl.overrides():
            if override["author"] == options.author:
                ctl.lift(
                    override["id"], author=getpass.getuser(), reason=f"clearing up after {options.author}"
                )
                print(f"lifted {override['id']}: {override['action']}, {override['reason']}")
except BookctlError as error:
    sys.exit(f"error: {error}")
