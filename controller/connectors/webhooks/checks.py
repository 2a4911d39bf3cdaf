"""The webhooks' section of `bookctl doctor`. It connects to each receiver, and sends it nothing."""

import ipaddress
import socket
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

from controller.connectors.webhooks.outbox import types_sent
from controller.schemas.requests.webhooks import WebhookSettings, signing_key
from controller.schemas.responses.doctor import Finding
from controller.service.operations.findings import Findings, error, ok, warning
from controller.settings import Settings

_SHORTEST_KEY = 24
"""In bytes, as Standard Webhooks asks."""
_CONNECT_SECONDS = 5


def check(settings: Settings) -> Findings:
    if not settings.webhooks:
        return
    with ThreadPoolExecutor(len(settings.webhooks)) as threads:
        for webhook, findings in zip(
            settings.webhooks, threads.map(_connect, settings.webhooks), strict=True
        ):
            yield from findings
            if min(len(signing_key(each)) for each in webhook.secret) < _SHORTEST_KEY:
                message = f"{webhook.id} has a secret of under {_SHORTEST_KEY} bytes, which could be guessed"
                yield warning("secret", message, "make one with `openssl rand -base64 32`")
            if types_sent(webhook, settings) != webhook.types:
                yield ok("shadow", f"{webhook.id} is sent no rates in shadow mode")


def _connect(webhook: WebhookSettings) -> list[Finding]:
    import httpx

    from controller.connectors.webhooks.transport import explain

    parts, who = urlsplit(webhook.url), f"{webhook.id} at {webhook.origin}"
    is_encrypted = parts.scheme == "https"
    try:
        address = parts.hostname, parts.port or (443 if is_encrypted else 80)
        with socket.create_connection(address, _CONNECT_SECONDS) as link:
            is_local = ipaddress.ip_address(link.getpeername()[0]).is_loopback
            if is_encrypted:
                httpx.create_ssl_context().wrap_socket(link, server_hostname=parts.hostname).close()
    except OSError as failure:
        return [
            error(
                "connection",
                f"{who} {explain(failure)}",
                "start the receiver, or mend its url or certificate",
            )
        ]
    found = [ok("connection", f"{who} takes connections; `bookctl webhook test` sends it a message")]
    if not is_encrypted and not is_local:
        found.append(warning("encryption", f"{who} is sent messages that others can read", "use https"))
    return found
