"""The job that follows and controls the shop, and its checks."""

from collections.abc import Iterator

from controller.connectors.interface import Connector, Job, Poll, Stopping
from controller.connectors.pretix.alert_kinds import ALERT_KINDS, SHOP_FAILED
from controller.schemas.responses.doctor import Finding
from controller.service.core import Service
from controller.settings import Settings


def jobs(settings: Settings) -> Iterator[Job]:
    shop = settings.pretix
    yield Job(
        "pretix",
        f"pretix {shop.organizer}".strip(),
        shop.poll_seconds,
        _follow,
        alert=SHOP_FAILED,
        other_alerts=ALERT_KINDS,
        off="" if shop.url else "Set pretix.url, token, organizer and events to control a ticket shop",
    )


def _follow(service: Service, stopping: Stopping) -> Poll:
    from controller.connectors.pretix.follower import ShopFollower

    return ShopFollower(service, stopping).poll


def check(settings: Settings) -> Iterator[Finding]:
    if settings.pretix.url:
        from controller.connectors.pretix.checks import examine

        yield from examine(settings)


CONNECTOR = Connector(jobs, check)
