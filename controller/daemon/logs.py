"""The daemon's log, on standard error: lines for people, or JSON for a collector."""

import json
import logging
from datetime import UTC, datetime

from controller.settings import Settings

_FIELDS = ("alert", "subject")


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = (
            datetime.fromtimestamp(record.created, UTC)
            .isoformat(timespec="milliseconds")
            .replace("+00:00", "Z")
        )
        if not self._as_json:
            return f"{time} {record.levelname} {super().format(record)}"
        entry = {
            "time": time,
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        entry |= {name: getattr(record, name) for name in _FIELDS if hasattr(record, name)}
        return json.dumps(
            entry | ({"exception": self.formatException(record.exc_info)} if record.exc_info else {})
        )


def start_logging(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.log_format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("controller").setLevel(settings.log_level.upper())
    # A job that outlasts its poll is normal, and APScheduler warns of each poll it skips.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
