"""The jobs that follow the reservation database and write to it. `diagnosis` examines it, with our own."""

import time
from collections.abc import Iterator
from contextlib import suppress

from controller.connectors.interface import Connector, Job, Poll, Stopping
from controller.connectors.sql.feed import FeedFollower
from controller.connectors.sql.reconciliation import drift
from controller.connectors.sql.writeback import RateSource, WriteBack
from controller.errors import InvalidInput
from controller.service.core import Service
from controller.service.forecasts import forecast_refresh
from controller.service.operations import alerts
from controller.settings import Settings
from controller.store.db.database import Database
from controller.store.queries.reservations import feed_rows
from controller.wording import count_of

_SETTLE_SECONDS = 3
_STAYS_WORTH_A_REFRESH = 20
"""A series is forecast again at once when the feed has added this many stays to its history."""


def jobs(settings: Settings) -> Iterator[Job]:
    feed, writeback = settings.feed, settings.writeback
    yield Job(
        "feed",
        f"Feed {feed.table}",
        feed.poll_seconds,
        _follow,
        alert="feed",
        other_alerts=("set_aside",),
        off="" if feed.url else "Set feed.url and feed.table to follow your reservations",
    )
    yield Job(
        "reconcile",
        "Reconciling",
        feed.reconcile_seconds,
        _reconcile,
        other_alerts=("drift",),
        off="" if feed.url else "Goes with the feed",
    )
    yield Job(
        "writeback",
        f"Write-back {writeback.table}",
        writeback.poll_seconds,
        lambda service, _: WriteBack(service, _target(service)).poll,
        alert="writeback",
        other_alerts=("not_written",),
        off=_why_not_written(settings, "table", "limits"),
    )
    # It is a job of its own, so that a fault in one table does not stop the other.
    yield Job(
        "rates_writeback",
        f"Writing rates {writeback.rates_table}",
        writeback.poll_seconds,
        lambda service, _: WriteBack(service, _target(service), RateSource).poll,
        alert="rates_writeback",
        other_alerts=("rate_not_written",),
        off=_why_not_written(settings, "rates_table", "rates"),
    )


CONNECTOR = Connector(jobs)


def _why_not_written(settings: Settings, table_setting: str, content: str) -> str:
    if settings.shadow:
        return "Shadow mode"
    if not getattr(settings.writeback, table_setting):
        return f"Set writeback.url and writeback.{table_setting} to publish {content} there"
    return ""


def _source(service: Service) -> Database:
    return service.foreign("feed", service.settings.feed.url)


def _target(service: Service) -> Database:
    return service.foreign("writeback", service.settings.writeback.url)


def _follow(service: Service, stopping: Stopping) -> Poll:
    follower, table = FeedFollower(service, _source(service)), service.settings.feed.table

    def poll() -> bool:
        caught_up = follower.poll(stopping)
        with service.database.snapshot() as connection:
            count = feed_rows.count_set_aside(connection, table)
        message = f"{count_of(count, 'row')} could not be applied; `bookctl feed list` says why"
        alerts.settle(service, ["set_aside"], {("set_aside", table): message} if count else {})
        # Only one series is refreshed in a poll, so that new rows do not wait for all of them.
        for series, added in follower.history_added.most_common(1) if caught_up else ():
            if added >= _STAYS_WORTH_A_REFRESH and service.settings.forecast.learn:
                del follower.history_added[series]
                with suppress(InvalidInput):  # The forecast job reports a series that cannot be refreshed.
                    forecast_refresh.refresh(service, series, force=True)
        return caught_up

    return poll


def _reconcile(service: Service, stopping: Stopping) -> Poll:
    source = _source(service)

    def poll() -> bool:
        found = drift(service, source)
        if found:
            # Rows that the feed has yet to apply look like drift, so only a difference that lasts counts.
            for _ in range(10 * _SETTLE_SECONDS):
                if stopping():
                    return False
                time.sleep(0.1)
            before = {each["resource"]: each["source"] - each["controller"] for each in found}
            # A resource that has the alert keeps it while any difference is left, since sales move the figure.
            standing = alerts.subjects_of(service, "drift")
            found = [
                each
                for each in drift(service, source)
                if each["resource"] in standing
                or before.get(each["resource"]) == each["source"] - each["controller"]
            ]
        message = "the reservation system holds {source} units, and the controller {controller}"
        alerts.settle(
            service, ["drift"], {("drift", each["resource"]): message.format_map(each) for each in found}
        )
        return True

    return poll
