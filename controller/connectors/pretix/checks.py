"""What `bookctl doctor` asks of the shop. It changes nothing there."""

from collections import defaultdict
from datetime import UTC, datetime
from urllib.parse import urlsplit

from controller.connectors.pretix.alert_kinds import other_zone
from controller.connectors.pretix.shop.api import ShopApi, ShopFault, ShopRefusal
from controller.connectors.pretix.shop.event import Shop
from controller.connectors.pretix.shop.main_quota import main_quota_of
from controller.errors import BookctlError
from controller.service.operations.findings import Findings, error, ok, refusal, warning
from controller.settings import Settings
from controller.wording import count_of, some_of


def examine(settings: Settings) -> Findings:
    address = urlsplit(settings.pretix.url)
    if address.scheme == "http" and address.hostname not in ("localhost", "127.0.0.1", "::1"):
        yield warning("connection", "the token travels unencrypted", "use an https address for pretix.url")
    with ShopApi(settings.pretix) as api:
        for slug in settings.pretix.events:
            try:
                yield from _event(settings, api, slug)
            except BookctlError as failure:
                yield refusal(slug, failure, "see whether pretix is running")
                if not isinstance(failure, ShopRefusal | ShopFault):
                    return


def _event(settings: Settings, api: ShopApi, slug: str) -> Findings:
    now = datetime.now(UTC)
    shop = Shop.read(api, slug, now)
    next(api.orders(slug, now))
    mains = {key: main_quota_of(shop, key, {}) for key, each in shop.dates.items() if each.date_from > now}
    usable = sum(each.obstacle is None for each in mains.values())
    yield ok(
        slug,
        f"its orders can be read, and {usable} of {count_of(len(mains), 'date')} to come can be controlled",
    )
    if not settings.shadow:
        needed = {"quotas": "products and quotas"} | (
            {"subevents": "dates"} if shop.event.has_subevents else {}
        )
        for path, what in needed.items():
            if not api.allows("POST", f"{slug}/{path}/"):
                yield error(
                    slug, f"the token may not change {what}", "allow its team to, or set shadow = true"
                )
    left_alone = defaultdict(list)
    for key, main in mains.items():
        for why in [main.obstacle] if main.obstacle else main.notes:
            left_alone[why].append(shop.label(key))
    for why, dates in left_alone.items():
        yield warning(slug, f"left alone on {some_of(sorted(dates))}: {why}", "see docs/pretix.md")
    if not shop.keeps_time_with(settings.zone):
        zone = shop.event.timezone
        yield warning(slug, other_zone(zone, settings.timezone), f'set timezone = "{zone}"')
    if settings.currency not in ("", shop.event.currency):
        yield warning(
            slug, f"it sells in {shop.event.currency}, and nothing is converted", "set currency to match"
        )
