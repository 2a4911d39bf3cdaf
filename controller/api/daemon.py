"""The daemon: HTTP, the desk and the scheduler, started and stopped in order."""

import logging
import signal
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

import uvicorn

from controller.api.app import create_app
from controller.api.guard import is_loopback
from controller.errors import BookctlError, InvalidInput
from controller.service.core import Service
from controller.service.desk import Desk
from controller.service.scheduler import Scheduler
from controller.settings import ServerSettings, Settings

log = logging.getLogger(__name__)

_DRAIN_SECONDS = 10


def serve(settings: Settings, announce: Callable[[str], None]) -> None:
    """Run until SIGTERM or SIGINT. `announce` gets the address once requests will be answered."""
    _start_logging(settings.log_level)
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings.server))
        service = stack.enter_context(closing(Service(settings)))
        desk = stack.enter_context(closing(Desk(service)))
        config = uvicorn.Config(
            create_app(service, desk),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=_DRAIN_SECONDS,
        )
        server = uvicorn.Server(config)
        # uvicorn raises the signal again when it has stopped; with no handler that would skip our shutdown.
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: setattr(server, "should_exit", True))
        stack.enter_context(closing(Scheduler(service)))

        host, port = listener.getsockname()[:2]
        address = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        interval = settings.reoptimize.interval_seconds
        log.info(
            "serving %s on %s, re-optimising at least every %g s", service.database.name, address, interval
        )
        announce(address)
        server.run([listener])
        log.info("stopping")
    log.info("stopped")


def _listen(settings: ServerSettings) -> socket.socket:
    if not is_loopback(settings.host):
        raise InvalidInput(
            f"host: {settings.host!r} is not a loopback address. The API has no authentication, "
            "so reach it from elsewhere through a reverse proxy that has"
        )
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        raise BookctlError(
            f"cannot listen on {settings.host} port {settings.port}: {error.strerror}"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _start_logging(level: str) -> None:
    formatter = logging.Formatter("%(asctime)s.%(msecs)03dZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("controller").setLevel(level.upper())
    # A sweep that outlasts the poll is normal, and APScheduler warns of each poll it skips.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
