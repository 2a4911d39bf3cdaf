"""How long a command takes to answer, beside importing what it cannot do without."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import generated
from figures import Figure, paired, require, seconds
from rig import BOOKCTL, Rig


def _milliseconds(command: list[str], expected: str, url: str) -> float:
    # As installed, with its modules compiled.
    variables = os.environ | {"BOOKCTL_DATABASE_URL": url, "PYTHONDONTWRITEBYTECODE": ""}

    def run() -> None:
        require(expected in subprocess.check_output(command, env=variables, text=True), f"{command} is wrong")

    return seconds(run) * 1e3


def startup(rig: Rig) -> Iterator[Figure]:
    flight = generated.flight(7)
    cases = ((["--help"], "reoptimize", "typer"), (["show", flight], flight, "typer, sqlalchemy"))
    with rig.loaded("SQLite", 2000) as url:
        for arguments, expected, imports in cases:
            ours = partial(_milliseconds, [BOOKCTL, *arguments], expected, url)
            bare = partial(_milliseconds, [sys.executable, "-c", f"import {imports}"], "", url)
            ours()
            yield Figure(
                f"{arguments[0]} / import {imports}", paired(4 * rig.pairs, ours, bare), "ms", "at most", 2
            )
