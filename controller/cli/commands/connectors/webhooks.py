"""Commands on the receivers of webhooks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.invocation import Invocation, command
from controller.cli.terminal import say, table
from controller.wording import count_of

if TYPE_CHECKING:
    from controller.schemas.responses import WebhookStatus

app = typer.Typer(help="List, test and resend to the receivers of webhooks.")

ReceiverName = Annotated[
    str | None, typer.Argument(help="The receiver's name. Leave it out to mean them all.")
]


@command(app, "list")
def list_webhooks(run: Invocation) -> None:
    """List the receivers in the settings, each with its backlog and its last error."""
    from controller.connectors.webhooks import receivers

    found = receivers.statuses(run.service)
    run.emit({"webhooks": found}, lambda _: _show(found))


@command(app, "test")
def send_tests(run: Invocation, name: ReceiverName = None) -> None:
    """Post a signed test message now, with no need of a daemon. The exit code is 1 if a receiver does not take it."""
    from controller.connectors.webhooks import receivers

    tests = receivers.send_tests(run.settings(), name)

    def show(_: object) -> None:
        for each in tests:
            say(f"{each['name']} " + (each["error"] or f"took the message, with status {each['status']}"))

    run.emit({"tests": tests}, show)
    if not all(each["ok"] for each in tests):
        raise typer.Exit(1)


@command(app)
def resend(
    run: Invocation,
    name: ReceiverName = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Also send again the last week's bookings and alerts from this time on."
        ),
    ] = None,
) -> None:
    """Have the daemon send every current rate again, and try now if the receiver is failing."""
    from controller.connectors.webhooks import receivers
    from controller.schemas.fields import parse
    from controller.schemas.requests.webhooks import ResendRequest

    found = receivers.resend(run.service, name, parse(ResendRequest, {"since": since}))

    def show(_: object) -> None:
        for each in found:
            rates, events = count_of(each["rates_waiting"], "rate"), count_of(each["events_waiting"], "event")
            say(f"The daemon will send {each['name']} {rates} and {events}.")

    run.emit({"webhooks": found}, show)


def _show(found: Sequence["WebhookStatus"]) -> None:
    if not found:
        say("The settings have no [[webhooks]].")
        return
    columns = ("name", "address", "rates_waiting", "events_waiting", "delivered_at")
    table(
        [column.replace("_", " ") for column in columns], ([dict(each)[c] for c in columns] for each in found)
    )
    for each in found:
        if each["error"]:
            say(f"{each['name']} {each['error']}")
            say(f"  failing since {each['failing_since']}; next try at {each['next_try_at'] or 'once'}")
