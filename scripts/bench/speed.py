"""Run the benchmarks and print each ratio beside its target. Exits with 1 on a missed target or a wrong answer."""

import argparse
import os
import shutil
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import bookings
import daemons
import growth
import loads
import optimisers
import pages
import prices
import rates
import reads
import replays
import startup
import sweeps
from figures import WrongAnswer
from rig import Rig

BENCHMARKS = {
    "singles": (bookings.singles, ["wrk"]),
    "batches": (bookings.batches, ["wrk", "pgbench"]),
    "reads": (reads.reads, ["wrk"]),
    "soak": (reads.soak, ["wrk"]),
    "daemons": (daemons.several_daemons, ["wrk"]),
    "emsr-b": (optimisers.emsr_b, ["revmng", "revpy"]),
    "optimal": (optimisers.optimal, ["revmng"]),
    "sweep": (sweeps.sweep_time, []),
    "server-sweep": (sweeps.server_sweep_time, []),
    "latency": (sweeps.latency, []),
    "rates": (rates.rates, []),
    "console": (pages.console, []),
    "replay": (replays.replay, []),
    "journal": (bookings.long_journal, ["wrk"]),
    "startup": (startup.startup, []),
    "load": (loads.loads, []),
    "growth": (growth.growth, []),
    "paths": (prices.paths, []),
    "three-nights": (prices.three_nights, []),
    "repricing": (prices.repricing, []),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"the default is all of: {', '.join(BENCHMARKS)}")
    parser.add_argument("--pairs", type=int, default=3, help="paired runs for each figure")
    parser.add_argument("--scale", type=float, default=1, help="shrinks the large inputs, for a quick look")
    parser.add_argument("--postgresql", metavar="URL", help="a server on which to create scratch databases")
    parser.add_argument(
        "--folder", help="for scratch files, on a real disk; the default is the working folder"
    )
    options = parser.parse_args()
    names = options.names or list(BENCHMARKS)
    if unknown := set(names).difference(BENCHMARKS):
        parser.error(f"no benchmark {', '.join(unknown)}")
    if options.pairs < 1 or not options.scale > 0:
        parser.error("--pairs and --scale must be positive")
    needed = {
        tool for name in names for tool in BENCHMARKS[name][1] if options.postgresql or tool != "pgbench"
    }
    if missing := sorted(tool for tool in needed if not shutil.which(tool) and not find_spec(tool)):
        parser.error(f"install {', '.join(missing)} first")
    if not options.postgresql:
        print("without --postgresql, its figures are left out")
    for variable in [each for each in os.environ if each.upper().startswith("BOOKCTL_")]:
        del os.environ[variable]

    failed = False
    with (
        TemporaryDirectory(prefix="bench-scratch-", dir=options.folder or ".") as folder,
        ExitStack() as cleanup,
    ):
        rig = Rig(Path(folder).resolve(), options.pairs, options.scale, options.postgresql, cleanup)
        for name in names:
            try:
                for figure in BENCHMARKS[name][0](rig):
                    print(figure, flush=True)
                    failed |= not figure.is_met
            except WrongAnswer as wrong:
                print(f"WRONG  {name}: {wrong}", flush=True)
                failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
