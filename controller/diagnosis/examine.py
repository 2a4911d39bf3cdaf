"""Examine every database and connector in the settings at once, so that a dead host holds up none of the others."""

import logging
import os
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial

from controller.api.access import is_loopback
from controller.connectors import connectors
from controller.connectors.interface import Connector
from controller.diagnosis import feed, server, store, writeback
from controller.errors import BookctlError, InvalidInput, Unavailable
from controller.schemas.responses.doctor import DoctorReport, DoctorSection, Finding
from controller.service.operations.findings import (
    Examination,
    Findings,
    encodable,
    error,
    ok,
    refusal,
    warning,
)
from controller.settings import Settings, load_settings
from controller.store.db.database import Database
from controller.store.db.server_facts import Use

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 20
_PATIENCE_AT_START_SECONDS = 2
"""How long the daemon's start waits for a user's database, whose absence must not keep it from selling."""

_Check = Callable[[Examination], Findings]

_IF_SLOW = "look on the server for a lock that is held, or a query that is slow for want of an index"
_EXAMINERS = {"store": store.examine, "feed": feed.examine, "writeback": writeback.examine}


def doctor(database_url: str | None = None, *, config: str | os.PathLike[str] | None = None) -> DoctorReport:
    """Check the settings and every database that they name, as `bookctl doctor` does. Nothing is changed.

    Args:
        database_url: The controller's database. The default comes from the settings.
        config: A TOML file of settings. BOOKCTL_* variables override it, as on the command line.

    Returns:
        The findings, each fault with its cure. A bad setting or an unreachable database is a finding, not an
        exception.

    Example:
        >>> from controller import doctor
        >>> report = doctor("not a URL")
        >>> report["ok"], report["errors"]
        (False, 1)
    """
    return report(lambda: load_settings(config, database_url=database_url))


def report(load: Callable[[], Settings]) -> DoctorReport:
    own = DoctorSection(name="settings", database=None, findings=[], sample=[])
    sections = [own]
    try:
        settings = load()
    except InvalidInput as failure:
        own["findings"].append(refusal("settings", failure, "correct the settings", stops_serve=True))
    else:
        own["findings"] += _settings(settings)
        sections += _sections(settings, at_start=False)
    levels = [finding["level"] for section in sections for finding in section["findings"]]
    errors, warnings = levels.count("error"), levels.count("warning")
    return DoctorReport(ok=not errors, errors=errors, warnings=warnings, sections=sections)


def check_before_serving(settings: Settings) -> None:
    """Raise for the findings that stop the daemon, and log the other errors that its quick checks find."""
    stopping = []
    for section in _sections(settings, at_start=True):
        for finding in section["findings"]:
            if finding["check"] == "url" and finding["stops_serve"]:
                raise InvalidInput(f"{finding['message']}; {finding['cure']}")
            named = str(section["database"]) in finding["message"]
            text = f"{finding['message']}; {finding['cure']}"
            text = text if named else f"database {section['database']}: {text}"
            if finding["stops_serve"]:
                stopping.append(text)
            elif section["name"] == "store" and _is_worth_logging(finding):  # The connectors raise alerts.
                log.warning("%s", text)
    if stopping:
        raise Unavailable(". Also, ".join(stopping))


def _is_worth_logging(finding: Finding) -> bool:
    return finding["level"] == "error" or (finding["level"], finding["check"]) == ("warning", "durability")


def _settings(settings: Settings) -> Findings:
    yield ok("zone", f"dates, and times without an offset, are in {settings.timezone}")
    listening = settings.server
    if listening.tls_cert:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(listening.tls_cert, listening.tls_key or None, password="")
        except OSError as failure:
            message = f"server.tls_cert and tls_key: cannot be loaded as PEM: {failure.strerror}"
            yield error(
                "tls", message, "name a certificate and its key, with no passphrase", stops_serve=True
            )
    elif not is_loopback(listening.host):
        yield warning(
            "tls", "tokens will cross the network in the clear", "set server.tls_cert, or put TLS in front"
        )


def _urls(settings: Settings, *, at_start: bool) -> dict[Use, str]:
    urls: dict[Use, str] = {"store": settings.database_url}
    if settings.feed.url:
        urls["feed"] = settings.feed.url
    if settings.writes_back or (settings.writeback.url and not at_start):
        urls["writeback"] = settings.writeback.url
    return urls


def _checks(settings: Settings, *, at_start: bool) -> dict[str, _Check]:
    """Return the check of each section. The daemon starts without the connectors', since their jobs raise alerts."""
    checks: dict[str, _Check] = {
        use: partial(_examine, use=use, url=url, settings=settings, at_start=at_start)
        for use, url in _urls(settings, at_start=at_start).items()
    }
    if not at_start:
        checks |= {name: partial(_check_connector, each, settings) for name, each in connectors().items()}
    return checks


def _check_connector(connector: Connector, settings: Settings, _: Examination) -> Findings:
    yield from connector.check(settings)


def _sections(settings: Settings, *, at_start: bool) -> list[DoctorSection]:
    started, running = time.monotonic(), []
    for use, check in _checks(settings, at_start=at_start).items():
        found = Examination()
        # A daemon thread that is left waiting for a server does not delay the end of the process.
        arguments = ("connection", check, found)
        thread = threading.Thread(target=found.run, args=arguments, name=f"doctor {use}", daemon=True)
        thread.start()
        running.append((use, found, thread))
    sections = []
    for use, found, thread in running:
        seconds = _PATIENCE_AT_START_SECONDS if at_start and use != "store" else PATIENCE_SECONDS
        thread.join(max(0, started + seconds - time.monotonic()))
        is_late, findings = thread.is_alive(), list(found.findings)
        if is_late:
            cure = (
                _IF_SLOW if use in _EXAMINERS else "see that the other system is running and can be reached"
            )
            findings.append(
                error(found.running, f"no answer in {seconds} s, so later checks were left out", cure)
            )
        if use == "writeback" and settings.shadow:
            findings = list(map(_once_out_of_shadow, findings))
        name = found.database and encodable(found.database)
        if findings or use in _EXAMINERS:
            sections.append(
                DoctorSection(name=use, database=name, findings=findings, sample=list(found.sample))
            )
    return sections


def _examine(found: Examination, use: Use, url: str, settings: Settings, at_start: bool) -> Findings:
    try:
        with closing(Database(url, None if use == "store" else use)) as database:
            found.database = database.name
            _EXAMINERS[use](found, database, settings, at_start=at_start)
    except BookctlError as failure:
        yield server.not_connected(failure, use)


def _once_out_of_shadow(finding: Finding) -> Finding:
    """In shadow mode nothing is written back, so a fault there does no harm yet."""
    if finding["level"] != "error":
        return finding
    return warning(finding["check"], f"{finding['message']} (unused in shadow mode)", str(finding["cure"]))
