"""Installs pretix from PyPI into a cache folder, and runs it on SQLite and loopback."""

import fcntl
import hashlib
import os
import shutil
import sqlite3
import subprocess
import sys
import venv
from contextlib import closing
from pathlib import Path

import httpx
from machines import free_port
from programs import Program, kill, say, wait_for

ORGANIZER = "playhouse"

_CONSTRAINTS = Path(__file__).with_name("pretix_constraints.txt")
_SITE = Path(__file__).with_name("pretix_site.py")
_CONFIGURATION = """\
[pretix]
url = {url}
datadir = .
ecb_rates = off
plugins_default =
"""


def cache_folder() -> Path:
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("TRIAL_CACHE") or caches / "bookctl-trials").resolve()


def _fingerprint(path: Path) -> str:
    return hashlib.sha256(sys.version.encode() + path.read_bytes()).hexdigest()[:12]


def _site(environment: Path, folder: Path, url: str) -> tuple[str | Path, ...]:
    """Configure a pretix in the folder, and return the command that runs it there."""
    (folder / "pretix.cfg").write_text(_CONFIGURATION.format(url=url))
    # Naming the file keeps pretix from reading that of a real installation on this machine.
    return "env", "PRETIX_CONFIG_FILE=pretix.cfg", environment / "bin/python", "-I", _SITE


def install_pretix() -> tuple[Path, Path]:
    """Return pretix's environment and a database with one organiser, and make whichever the cache lacks."""
    home = cache_folder() / f"pretix-{_fingerprint(_CONSTRAINTS)}"
    environment, database = home / "venv", home / f"{_fingerprint(_SITE)}.sqlite3"
    home.mkdir(parents=True, exist_ok=True)
    with (home / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (environment / "complete").exists():
            say(f"installing pretix into {home}")
            venv.create(environment, clear=True, symlinks=True)
            pip = [sys.executable, "-m", "pip", "--python", str(environment / "bin/python"), "-qq"]
            options = ["--disable-pip-version-check", "--no-compile", "--constraint", str(_CONSTRAINTS)]
            subprocess.run([*pip, "install", *options, "pretix"], check=True)
            (environment / "complete").touch()
        if not database.exists():
            say("making pretix's tables")
            scratch = home / "scratch"
            shutil.rmtree(scratch, ignore_errors=True)
            scratch.mkdir()
            site = _site(environment, scratch, "http://127.0.0.1")
            Program(scratch, account=None).run(*site, "prepare", ORGANIZER)
            with closing(sqlite3.connect(scratch / "db.sqlite3")) as connection:
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            (scratch / "db.sqlite3").rename(database)
            shutil.rmtree(scratch)
    return environment, database


class Pretix:
    """An empty shop. The organiser and the controller each have a token, so its log tells who changed what."""

    def __init__(self, folder: Path) -> None:
        environment, database = install_pretix()
        folder.mkdir()
        self.database = Path(shutil.copy(database, folder / "db.sqlite3"))
        with closing(sqlite3.connect(self.database)) as connection:
            self.tokens: dict[str, str] = dict(
                connection.execute("SELECT name, token FROM pretixbase_teamapitoken")
            )
        port = free_port()
        self.url, self.log = f"http://127.0.0.1:{port}", folder / "log"
        self._program = Program(
            folder, *_site(environment, folder, self.url), "serve", str(port), account=None
        )
        self.start()

    def start(self) -> None:
        self._program.start()

    def wait_until_ready(self) -> None:
        def answers() -> bool:
            self._program.check_running()
            try:
                return bool(httpx.get(f"{self.url}/api/v1/", trust_env=False, verify=False, timeout=60))
            except httpx.TransportError:
                return False

        wait_for("pretix", answers)

    def kill(self) -> None:
        kill(self._program.pids())
