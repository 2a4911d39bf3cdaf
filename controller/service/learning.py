"""Importing history, and keeping series open and forecast from it."""

import logging
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import time

import numpy as np

from controller.documents import values
from controller.documents.fields import checked
from controller.documents.responses import AccuracyRow, ImportResult, RefreshResult
from controller.errors import InvalidInput, NotFound
from controller.files.reservations import Reservations
from controller.forecast.accuracy import WEEKS_TRIED, accuracy
from controller.forecast.history import Requests
from controller.inventory.commands import Book, Cancel, Define
from controller.inventory.products import nights_of
from controller.inventory.units import DAY, Instant
from controller.planning.learning import Refresh
from controller.planning.records import Records, date_of, instant_on, local_day
from controller.service import changing
from controller.service.core import Progress, Service, no_progress
from controller.service.recalling import recall
from controller.store import history, queries

log = logging.getLogger(__name__)

_SERIES_BORROWED = 10


def import_history(service: Service, file: Reservations) -> ImportResult:
    counts = service.database.transact(
        lambda connection: history.save(connection, file.rows, service.clock()), idle_seconds=60
    )
    news = bool(counts["added"] or counts["updated"])
    refreshed = [_refresh(service, name, force=news) for name in sorted({row.series for row in file.rows})]
    return {
        "rows": file.count,
        "added": counts["added"],
        "updated": counts["updated"],
        "unchanged": counts["unchanged"],
        "left_out": len(file.faults),
        "unusable": file.unusable(),
        "series": refreshed,
        "warnings": file.warnings
        + [f"{each['series']}: {note}" for each in refreshed for note in each["notes"]],
    }


def _series(service: Service, only: str | None) -> list[str]:
    with service.database.snapshot() as connection:
        known = history.series_with_a_past(connection).union(service.settings.series)
    if only is not None and checked("series", values.name, only) not in known:
        raise NotFound(
            f"series {only!r} has no history, no departure yet and no settings", reason="unknown_series"
        )
    return sorted(known) if only is None else [only]


def refresh(
    service: Service,
    only: str | None = None,
    *,
    force: bool = False,
    progress: Progress = no_progress,
    stopping: Callable[[], bool] = lambda: False,
) -> list[RefreshResult]:
    """With `force`, forecasts that are not yet due too. One series' fault does not stop the others."""
    names, results = _series(service, only), []
    for done, name in enumerate(names):
        if stopping():
            break
        progress(done, len(names))
        try:
            results.append(_refresh(service, name, force=force))
        except InvalidInput as error:
            if only is not None:
                raise
            log.error("series %r was not refreshed: %s", name, error)
            results.append(
                {"series": name, "opened": 0, "refreshed": 0, "carried": 0, "notes": [f"failed: {error}"]}
            )
    return results


def _refresh(service: Service, series: str, *, force: bool) -> RefreshResult:
    now, plan = service.clock(), service.settings.plan_for(series)
    with service.database.snapshot() as connection:
        coming = history.resources(connection, series, now)
    commands: list[Define] = []
    if Refresh(plan, coming, now, service.zone).wanted(force=force):
        records, resources = recall(service, series, now)
        known = records.known_at(local_day(now, service.zone) + 1e-6)
        borrowed = (
            _pooled(service, series, known, now) if plan.template and not known.requests.day.size else None
        )
        commands = Refresh(plan, resources, now, service.zone).commands(known, force=force, borrowed=borrowed)

    existing = {resource.id for resource in coming}
    on_sale = {r.id for r in coming if r.on_sale(now)} | {command.change.id for command in commands}
    facts, notes = _facts(service, series, on_sale, now) if on_sale else ([], [])
    # Together, so that no night is ever on sale without the bookings that it already has.
    if commands or facts:
        changing.change(service, [*commands, *facts])
    notes += {note: None for command in commands for note in command.change.settings["learned"].notes}
    opened = len(on_sale - existing)
    return {
        "series": series,
        "opened": opened,
        "refreshed": len(commands) - opened,
        "carried": len(facts),
        "notes": notes,
    }


def _facts(
    service: Service, series: str, on_sale: set[str], now: Instant
) -> tuple[list[Book | Cancel], list[str]]:
    """Imported bookings that take units still on sale, and their cancellations."""
    with service.database.snapshot() as connection:
        since = instant_on(local_day(now, service.zone), time(), service.zone) - values.MAX_LEGS * DAY
        rows = [
            row
            for row in history.reservations(connection, series, now, since)
            if row.starts_at + (row.nights + 1) * DAY > now
        ]
        booked = queries.bookings(connection, [row.booking for row in rows])
    facts: list[Book | Cancel] = []
    moved = []
    for row in rows:
        nights = nights_of(series, date_of(local_day(row.starts_at, service.zone)), row.nights)
        legs = tuple(night for night in nights if night in on_sale)
        if (known := booked.get(row.booking)) is None:
            if legs and row.left_at is None:
                price = None if row.price is None else row.price * len(legs) // row.nights
                facts.append(
                    Book(
                        row.booking,
                        legs,
                        row.fare_class,
                        row.quantity,
                        price,
                        segment=row.segment,
                        is_fact=True,
                        any_class=True,
                        made_at=row.booked_at,
                    )
                )
        elif row.left_at is not None:
            facts += [Cancel(row.booking, no_show=row.status == "no_show")] if known.remaining else []
        elif (set(legs), row.quantity) != (on_sale.intersection(known.resources), known.remaining) and legs:
            moved.append(row.booking)
    problem = (
        f"{len(moved)} imported bookings, such as {moved[0]!r}, differ from those held under their ids"
        if moved
        else ""
    )
    return facts, [problem] if problem else []


def _pooled(service: Service, series: str, own: Records, now: Instant) -> Records | None:
    """The other series as one, each request counting for its series' share."""
    today = local_day(now, service.zone)
    others = [
        recall(service, name, now)[0].known_at(today)
        for name in _series(service, None)[: _SERIES_BORROWED + 1]
        if name != series
    ]
    others = [each for each in others if each.requests.day.size]
    if not others:
        return None
    classes = list(dict.fromkeys([*own.classes, *(name for each in others for name in each.classes)]))
    parts = []
    for each in others:
        renumbered = np.array([*map(classes.index, each.classes), -1])[each.requests.fare_class]
        parts.append(
            replace(
                each.requests,
                fare_class=renumbered,
                units=each.requests.units / len(others),
                segment=0 * renumbered,
            )
        )
    pooled = Requests(
        **{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])}
    )
    return Records(pooled, classes, [watch for each in others for watch in each.watches])


def forecast_accuracy(
    service: Service, only: str | None, progress: Progress = no_progress
) -> list[AccuracyRow]:
    rows: list[AccuracyRow] = []
    now = service.clock()
    for name in _series(service, only):
        records = recall(service, name, now)[0]
        today = min(local_day(now, service.zone), max((watch.end for watch in records.watches), default=0))
        if (records.requests.booked < today).any():
            found = accuracy(records.requests, records.watches, today, today - 7 * WEEKS_TRIED, progress)
            rows += [{"series": name, **asdict(each)} for each in found]  # type: ignore[typeddict-item]
    return rows
