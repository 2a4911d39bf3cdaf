"""The job that notices changes waiting for a rates file, and the checks of its template."""

import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial

from controller.connectors.interface import Connector, Job
from controller.connectors.rates_file.baseline import Baseline
from controller.connectors.rates_file.comparison import Comparison, unwritable_series
from controller.connectors.rates_file.uploads import template_of
from controller.errors import BookctlError, InvalidInput, suggestion
from controller.files.formats.rate_template import FLAGS, RateTemplate, load_template
from controller.inventory.model.override import Selection
from controller.inventory.model.units import SECOND, Instant, to_iso
from controller.service.core import Service, system_clock
from controller.service.operations import alerts
from controller.service.operations.findings import Findings, ok, refusal, warning
from controller.settings import Settings
from controller.store.db.database import Database
from controller.store.db.urls import is_absent, parse_url
from controller.store.queries.journal import journal_length
from controller.store.queries.rates import upcoming_by_series

_ROUND = 300 * SECOND
"""Prices also move with time alone, so the rates are compared this often even if nothing has happened."""
_REST = 30
"""After a comparison, sales start no other for this many times as long as it took."""


class ChangeWait:
    """Keeps the time since which changes have waited. A poll reads no rates unless something has happened."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._state: object = None
        self._length = self._compared_at = self._rested_at = 0

    def poll(self) -> bool:
        service, now = self._service, self._service.clock()
        template = template_of(service)
        baseline = Baseline(template.name)
        with service.database.snapshot() as connection:
            state = template.options, baseline.log(connection)
            length, before = journal_length(connection), baseline.waiting_since(connection)
        since, is_stale = before, state != self._state or now - self._compared_at >= _ROUND
        if is_stale or (length != self._length and now >= self._rested_at):
            since = self._compare(template, before)
            self._state, self._length = state, length
            if since != before:
                service.transact(partial(baseline.set_waiting_since, since=since))
        self._alert_if_late(template, since, now)
        # The poll in which a wait begins counts as caught up, so that the lag is the length of that wait.
        return length == self._length and (since is None or since != before)

    def _compare(self, template: RateTemplate, since: Instant | None) -> Instant | None:
        """Return the time since which changes have waited, or None if there are none."""
        started = time.thread_time()
        found = Comparison(self._service, template)
        is_waiting = bool(found.changes())
        self._compared_at = found.now
        self._rested_at = found.now + round(_REST * (time.thread_time() - started) * SECOND)
        left_out = {("rates_left_out", series): problem for series, problem in found.left_out.items()}
        alerts.settle(self._service, ["rates_left_out"], left_out)
        if not is_waiting:
            return None
        return since if since is not None and since > found.log.level_at else found.now

    def _alert_if_late(self, template: RateTemplate, since: Instant | None, now: Instant) -> None:
        settings, raised = self._service.settings, {}
        hours = 0 if settings.shadow else settings.rates_file.max_wait_hours
        if hours and since is not None and now - since > hours * 3600 * SECOND:
            message = f"changes have waited for a rates file since {to_iso(since)}; make one and upload it"
            raised["rates_waiting", template.name] = message
        alerts.settle(self._service, ["rates_waiting"], raised)


def jobs(settings: Settings) -> Iterator[Job]:
    yield Job(
        "rates_file",
        "Rates file",
        2,
        lambda service, _: ChangeWait(service).poll,
        alert="rates_file",
        other_alerts=("rates_left_out", "rates_waiting"),
        off=""
        if settings.rates_file.template
        else "Set rates_file.template to make files for a channel manager",
        recovery_seconds=0,  # Its first poll does all its work, and it is behind only until the owner makes a file.
    )


def check(settings: Settings) -> Findings:
    if not settings.rates_file.template:
        return
    try:
        template = load_template(settings.rates_file.template)
    except InvalidInput as failure:
        yield refusal("template", failure, "correct the template, or rates_file.template")
        return
    yield ok("template", f"{template.path} writes {', '.join(template.options.columns)}")
    yield from _check_restrictions(template)
    if on_sale := _series_on_sale(settings):
        yield from _check_series(template, on_sale)


def _check_restrictions(template: RateTemplate) -> Findings:
    fields, options = template.fields, template.options
    if not fields & {"available", "open_stays", "stop_sell"}:
        yield warning(
            "restrictions", "the file cannot take a sold-out date off sale", 'give a column to "stop_sell"'
        )
    if "min_stay" in fields and not fields & {"closed_to_arrival", "open_stays"}:
        message = "a night on which no stay may begin is written as having no minimum"
        yield warning("restrictions", message, 'give a column to "closed_to_arrival"')
    for heading, column in options.columns.items():
        ended = options.no_minimum if column.field == "min_stay" else template.words(column)[1]
        if column.field in ("min_stay", *FLAGS) and ended == "":
            message = f"{heading} is left blank when a restriction ends, which may be read as no change"
            yield warning("restrictions", message, "give a word for no and for no_minimum")


def _check_series(template: RateTemplate, on_sale: dict[str | None, list[str]]) -> Findings:
    problems = unwritable_series(template, on_sale)
    for series, problem in problems.items():
        yield refusal("rooms", InvalidInput(f"series {series!r}: {problem}"), "")
    for series in sorted(template.options.rooms.keys() - on_sale.keys()):
        cure = suggestion(series, filter(None, on_sale)).removeprefix("; ") or "correct it, or take it out"
        yield warning("rooms", f"rooms.{series}: no such series has a date to come", cure)
    if not problems:
        yield ok("rooms", "the template knows every series that has dates to come")


def _series_on_sale(settings: Settings) -> dict[str | None, list[str]]:
    try:
        if is_absent(parse_url(settings.database_url)):
            return {}
        with closing(Database(settings.database_url)) as database, database.snapshot() as connection:
            return upcoming_by_series(connection, Selection(), system_clock())
    except BookctlError:  # The store's own section says what is wrong with it.
        return {}


CONNECTOR = Connector(jobs, check)
