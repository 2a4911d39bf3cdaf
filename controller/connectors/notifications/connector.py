"""A job for each destination, so that one which fails or hangs holds up no other."""

from collections.abc import Iterator
from functools import partial

from controller.connectors.interface import Connector, Job, Poll, Stopping
from controller.connectors.notifications.destinations import Destination, destinations
from controller.connectors.notifications.notifier import ALERT, Notifier, SendingRetry, forget_removed
from controller.connectors.notifications.sending import read_url
from controller.errors import InvalidInput
from controller.service.core import Service
from controller.service.operations.findings import Findings, ok, refusal, warning
from controller.settings import Settings

_POLL_SECONDS = 1


def jobs(settings: Settings) -> Iterator[Job]:
    for each in destinations(settings):
        title = f"Notifying entry {each.entry} ({each.scheme})"
        yield Job(each.name, title, _POLL_SECONDS, partial(_begin, each, SendingRetry()), alert=ALERT)
    if not settings.alerts.notify:
        hint = "Set alerts.notify to get alerts by mail or chat"
        yield Job("notify", "Notifying", _POLL_SECONDS, lambda *_: lambda: True, alert=ALERT, off=hint)


def _begin(destination: Destination, retry: SendingRetry, service: Service, stopping: Stopping) -> Poll:
    return Notifier(service, destination, retry, stopping).poll


def check(settings: Settings) -> Findings:
    for each in destinations(settings):
        try:
            plugin = read_url(each)
        except InvalidInput as error:
            yield refusal("notify", error, "correct the URL")
        else:
            untried = "nothing was sent, so try it with `bookctl notify test`"
            yield ok("notify", f"{each.title} is a URL for {plugin.service_name}; {untried}")
    if (at := settings.alerts.summary_at) and settings.alerts.notify:
        yield ok("summary", f"the summary goes each day at {at} in {settings.timezone}")
    elif at:
        yield warning(
            "summary", "alerts.summary_at is set, but the summary has nowhere to go", "set alerts.notify"
        )


CONNECTOR = Connector(jobs, check, forget_removed)
