"""The daemon's scheduled work."""

import logging
import time
from collections import Counter

from controller.connectors import connector_jobs, connectors
from controller.connectors.interface import Job, Poll, Stopping
from controller.inventory.commands import ExpireHolds
from controller.inventory.model.units import DAY
from controller.service.core import Service
from controller.service.forecasts import forecast_refresh
from controller.service.operations import alerts, reoptimization
from controller.service.operations.change_watcher import ChangeWatcher
from controller.service.operations.throttle import Throttle
from controller.settings import Settings
from controller.store.db import bulk
from controller.store.queries import inventory, leases

log = logging.getLogger(__name__)


def jobs(settings: Settings) -> list[Job]:
    """Return the daemon's own jobs and the connectors', with those that are off."""
    reoptimize, forecast = settings.reoptimize, settings.forecast
    look_seconds = max(0.01, min(reoptimize.poll_seconds, reoptimize.interval_seconds / 4))
    not_learning = "" if forecast.learn else "forecast.learn is off"
    return [
        Job("reoptimize", "Re-optimising", look_seconds, _reoptimize),
        Job("holds", "Expiring holds", 0.5, _expire_holds),
        Job("alerts", "Alerts", 1, _alerts),
        Job("forecast", "Learning forecasts", forecast.interval_seconds, _learn, off=not_learning),
        *connector_jobs(settings),
    ]


def _reoptimize(service: Service, stopping: Stopping) -> Poll:
    throttle = Throttle()

    def poll() -> bool:
        started = time.monotonic()
        counts = Counter(reoptimization.sweep(service, throttle, stopping).values())
        if counts:
            summary = ", ".join(f"{count} {outcome}" for outcome, count in sorted(counts.items()))
            level = logging.DEBUG if set(counts) <= {"unchanged", "frozen"} else logging.INFO
            log.log(level, "re-optimised in %.2f s: %s", time.monotonic() - started, summary)
        return not counts["failed"]

    return poll


def _expire_holds(service: Service, _: Stopping) -> Poll:
    """Record expired holds in the journal, for its readers. Their units are free already."""

    def poll() -> bool:
        with service.database.snapshot() as connection:
            ids = inventory.lapsing_ids(connection, service.clock())
        for chunk in bulk.chunks(ids):
            service.write([ExpireHolds(key) for key in chunk])
        return True

    return poll


def _alerts(service: Service, _: Stopping) -> Poll:
    watcher = ChangeWatcher(service, Throttle(rest=12))
    _end_alerts_of_stopped_jobs(service)
    tidied_at = 0

    def poll() -> bool:
        nonlocal tidied_at
        alerts.check_resources(service, watcher)
        if service.clock() - tidied_at > DAY:
            for connector in connectors().values():
                connector.tidy(service)
            tidied_at = service.clock()
        return watcher.caught_up

    return poll


def _end_alerts_of_stopped_jobs(service: Service) -> None:
    """Nothing else would end the alerts of a job that has been turned off or taken out of the settings."""
    every = jobs(service.settings)
    running = [job for job in every if not job.off]
    unused = {kind for job in every for kind in job.alert_kinds}
    alerts.settle(service, unused.difference(*(job.alert_kinds for job in running)), {})
    with service.database.snapshot() as connection:
        stopped = leases.holders(connection).keys() - {job.name for job in running}
    alerts.settle(service, {job.alert for job in running if job.alert}, {}, stopped)


def _learn(service: Service, stopping: Stopping) -> Poll:
    def poll() -> bool:
        for each in forecast_refresh.refresh(service, stopping=stopping):
            if each["opened"] or each["refreshed"] or each["carried"]:
                log.info(
                    "series {series!r}: {opened} opened, {refreshed} refreshed, {carried} carried in".format_map(
                        each
                    )
                )
        return True

    return poll
