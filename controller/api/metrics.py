"""Prometheus metrics: this daemon's own counts, and the shared jobs' state from the database."""

import time
from collections.abc import Iterator
from datetime import datetime
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.api.access import Access
from controller.connectors import connector_jobs
from controller.errors import Unavailable
from controller.service.core import Service
from controller.service.operations import alerts
from controller.service.operations.status import status
from controller.service.sales.booking_queue import BookingQueue

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Metrics(Collector):
    def __init__(self, service: Service, queue: BookingQueue, access: Access) -> None:
        self._service, self._queue, self._access = service, queue, access
        self._started = time.monotonic()
        self._registry = registry = CollectorRegistry()
        decisions = Counter(
            "bookctl_decisions",
            "Answers to bookings, repeats included.",
            ["decision", "reason"],
            registry=registry,
        )
        latency = Histogram(
            "bookctl_request_seconds",
            "Time to answer.",
            ["route", "status"],
            buckets=_BUCKETS,
            registry=registry,
        )
        self.decisions, self.latency = cache(decisions.labels), cache(latency.labels)
        registry.register(self)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("bookctl_queue_depth", "Requests waiting for a commit.", self._queue.depth)
        try:
            shared = None if self._access.database_is_away else status(self._service)
        except Unavailable:
            shared = None
        yield GaugeMetricFamily("bookctl_database_up", "Whether the database answers.", shared is not None)
        if shared is None:
            return
        jobs = shared["jobs"]
        if (job := jobs.get("reoptimize")) and job["caught_up_at"]:
            about = "When a pass over all that was due last ended without a failure."
            yield GaugeMetricFamily(
                "bookctl_last_reoptimization_timestamp_seconds",
                about,
                datetime.fromisoformat(job["caught_up_at"]).timestamp(),
            )
        for name in ("feed", "writeback", "rates_writeback"):
            if (job := jobs.get(name)) and job["lag_seconds"] is not None:
                yield GaugeMetricFamily(
                    f"bookctl_{name}_lag_seconds", "Time since it was last caught up.", job["lag_seconds"]
                )
        listed = connector_jobs(self._service.settings)
        lags = GaugeMetricFamily(
            "bookctl_connector_lag_seconds",
            "Time since a connector's job was last caught up.",
            labels=["job_name"],
        )
        for name in (each.name for each in listed if not each.off):
            lag = jobs[name]["lag_seconds"] if name in jobs else None
            # A job that has never caught up has been behind for at least as long as this daemon has run.
            lags.add_metric([name], time.monotonic() - self._started if lag is None else lag)
        yield lags
        yield GaugeMetricFamily(
            "bookctl_feed_set_aside_rows", "Rows that could not be applied.", shared["set_aside"]
        )
        standing = GaugeMetricFamily("bookctl_alerts", "Alerts that stand.", labels=["kind"])
        for kind in dict.fromkeys([*alerts.KINDS, *(kind for each in listed for kind in each.alert_kinds)]):
            standing.add_metric([kind], shared["alerts"].get(kind, 0))
        yield standing
