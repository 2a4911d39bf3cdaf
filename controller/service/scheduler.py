"""APScheduler keeps time. What is due lives in the database, so a restart catches up by itself."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler

from controller.errors import Unavailable
from controller.service import learning, reoptimizing
from controller.service.core import Service

log = logging.getLogger(__name__)


class Scheduler:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._stopping = threading.Event()
        self._last_error = ""
        settings = service.settings.reoptimize
        self._timer = BackgroundScheduler(timezone=UTC)
        self._every(max(0.01, min(settings.poll_seconds, settings.interval_seconds / 4)), self._sweep)
        if service.settings.forecast.learn:
            self._every(service.settings.forecast.interval_seconds, self._learn)
        self._timer.start()

    def _every(self, seconds: float, job: Callable[[], None]) -> None:
        """Starting now. A run that is late is made once, however late."""
        options = {"misfire_grace_time": None, "coalesce": True, "max_instances": 1}
        self._timer.add_job(job, "interval", seconds=seconds, next_run_time=datetime.now(UTC), **options)

    def close(self) -> None:
        """Waits for the chunk in hand. The rest stays due."""
        self._stopping.set()
        self._timer.shutdown(wait=True)

    def _learn(self) -> None:
        try:
            results = learning.refresh(self._service, stopping=self._stopping.is_set)
        except Unavailable as error:
            log.error("cannot refresh forecasts, and will try again: %s", error)
            return
        for each in results:
            if each["opened"] or each["refreshed"] or each["carried"]:
                log.info(
                    "series {series!r}: {opened} opened, {refreshed} refreshed, {carried} carried in".format_map(
                        each
                    )
                )

    def _sweep(self) -> None:
        started = time.monotonic()
        try:
            due = reoptimizing.due_ids(self._service)
            outcomes = reoptimizing.reoptimize(self._service, due, stopping=self._stopping.is_set)
        except Unavailable as error:
            if str(error) != self._last_error:
                log.error("cannot re-optimise, and will keep trying: %s", error)
            self._last_error = str(error)
            return
        if self._last_error:
            log.info("the database is back")
            self._last_error = ""
        if counts := Counter(outcomes.values()):
            summary = ", ".join(f"{count} {outcome}" for outcome, count in sorted(counts.items()))
            level = logging.DEBUG if set(counts) <= {"unchanged", "frozen"} else logging.INFO
            log.log(level, "re-optimised in %.2f s: %s", time.monotonic() - started, summary)
