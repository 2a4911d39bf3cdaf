"""The webhooks' jobs: the collector, and a sender for each receiver."""

from collections.abc import Iterator

from controller.connectors.interface import Connector, Job
from controller.connectors.webhooks import outbox
from controller.connectors.webhooks.checks import check
from controller.connectors.webhooks.collector import Collector
from controller.connectors.webhooks.retention import tidy
from controller.connectors.webhooks.sender import Sender
from controller.service.core import system_clock
from controller.settings import Settings

_POLL_SECONDS = 0.5


def jobs(settings: Settings) -> Iterator[Job]:
    # A daemon lists its jobs before it takes a booking, so a new receiver misses none while its job is starting.
    started = system_clock()
    senders = [
        Job(
            outbox.SENDER_PREFIX + each.id,
            f"Webhook {each.id}",
            _POLL_SECONDS,
            Sender(each, started).begin,
            alert=outbox.FAILING_ALERT,
            off="" if outbox.types_sent(each, settings) else "Shadow mode",
        )
        for each in settings.webhooks
    ]
    why_off = (
        "Shadow mode"
        if senders
        else "Add [[webhooks]] to post rates, bookings and alerts to your own systems"
    )
    yield Job(
        outbox.COLLECTOR_JOB,
        "Webhooks",
        _POLL_SECONDS,
        Collector(started).begin,
        alert=outbox.FAILING_ALERT,
        other_alerts=(outbox.DROPPED_ALERT,),
        off=why_off if all(each.off for each in senders) else "",
    )
    yield from senders


CONNECTOR = Connector(jobs, check, tidy)
