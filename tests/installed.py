"""Run by scripts/check-install, in an empty folder, by the Python that the package was installed into."""

import json
import os
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path

import controller

assert Path(controller.__file__).is_relative_to(sys.prefix)
for name in [name for name in os.environ if name.startswith("BOOKCTL_")]:
    del os.environ[name]
bookctl = Path(sys.executable).with_name("bookctl")


def run(*arguments):
    return json.loads(subprocess.check_output([bookctl, *arguments, "--json"]))


assert run("db", "upgrade")["from"] is None
Path("inventory.csv").write_text("resource,capacity,departs_at,class,fare\nR,1,2999-01-01,Y,100\n")
assert run("load", "inventory.csv")["created"] == 1
with subprocess.Popen([bookctl, "serve", "--port", "0", "--json"], stdout=subprocess.PIPE) as daemon:
    try:
        http = HTTPConnection(json.loads(daemon.stdout.readline())["url"].removeprefix("http://"), timeout=30)
        for booking, status in (("a", 201), ("b", 409)):
            body = json.dumps({"id": booking, "resource": "R"})
            http.request("POST", "/v1/bookings", body, {"Content-Type": "application/json"})
            with http.getresponse() as response:
                assert (response.status, json.load(response)["id"]) == (status, booking)
        for page in ("/", "/console/resource?id=R", "/console/static/console.css"):
            http.request("GET", page)
            with http.getresponse() as response:
                assert (response.status, bool(response.read())) == (200, True), page
    finally:
        daemon.terminate()
assert daemon.returncode == 0
assert run("verify")["bookings"] == 2
