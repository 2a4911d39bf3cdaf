"""The daemon: HTTP, the booking queue and the scheduler, started and stopped in order."""

import gc
import logging
import signal
import socket
import ssl
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing

import uvicorn

from controller.api.access import REFRESH_SECONDS, Access, is_loopback
from controller.api.app import create_app
from controller.console.app import create_console
from controller.daemon.logs import start_logging
from controller.daemon.scheduler import Scheduler
from controller.diagnosis.examine import check_before_serving
from controller.diagnosis.route import doctor_routes
from controller.errors import BookctlError, InvalidInput
from controller.jobs import jobs
from controller.service.core import Service
from controller.service.sales.booking_queue import BookingQueue
from controller.settings import ServerSettings, Settings

log = logging.getLogger(__name__)

_DRAIN_SECONDS = 10


def serve(settings: Settings, announce: Callable[[str], None]) -> None:
    """Run until SIGTERM or SIGINT. `announce` gets the address once requests will be answered."""
    start_logging(settings)
    check_before_serving(settings)
    with ExitStack() as stack:
        service = stack.enter_context(closing(Service(settings)))
        access = Access(service)
        listener = stack.enter_context(_listen(settings.server, access))
        queue = stack.enter_context(closing(BookingQueue(service)))
        app = create_app(service, queue, access, create_console(service, access), doctor_routes(settings))
        server = uvicorn.Server(configure(settings.server, app))
        # uvicorn raises the signal again when it has stopped; with no handler that would skip our shutdown.
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: setattr(server, "should_exit", True))
        stack.enter_context(closing(Scheduler(service, jobs(settings), [(REFRESH_SECONDS, access.refresh)])))

        host, port = listener.getsockname()[:2]
        address = f"{'https' if settings.server.tls_cert else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        interval = settings.reoptimize.interval_seconds
        log.info(
            "serving %s on %s, re-optimising at least every %g s", service.database.name, address, interval
        )
        if settings.shadow:
            log.info("in shadow mode: nothing is written back")
        tune_interpreter()
        announce(address)
        server.run([listener])
        log.info("stopping")
    log.info("stopped")


def tune_interpreter() -> None:
    # Without this, a full garbage collection would walk every imported module while bookings wait.
    gc.freeze()
    gc.set_threshold(10_000)
    # A commit releases the interpreter lock some thirty times. While a solve is running, the commit waits
    # for the switch interval each time to get it back, so the interval is made short.
    sys.setswitchinterval(0.0001)


def configure(settings: ServerSettings, app: object) -> uvicorn.Config:
    config = uvicorn.Config(
        app,  # type: ignore[arg-type]
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
        ssl_certfile=settings.tls_cert or None,
        ssl_keyfile=settings.tls_key or None,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        raise InvalidInput(
            f"server.tls_cert and tls_key: cannot be loaded as PEM: {error.strerror}"
        ) from None
    return config


def _listen(settings: ServerSettings, access: Access) -> socket.socket:
    if not is_loopback(settings.host):
        if not access.has_live_token:
            raise InvalidInput(
                f"host: {settings.host!r} is not a loopback address, so it needs a token: run `bookctl token create`"
            )
        if not settings.tls_cert:
            log.warning(
                "tokens will cross the network in the clear; set server.tls_cert, or put TLS in front"
            )
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except (OSError, UnicodeError, TypeError) as error:
        raise BookctlError(f"cannot listen on {settings.host} port {settings.port}: {error}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
