"""Commands for the ticket shop pretix."""

from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.invocation import Invocation, command
from controller.cli.terminal import say
from controller.wording import count_of, some_of

if TYPE_CHECKING:
    from controller.schemas.responses import PretixStatus

app = typer.Typer(help="See what is controlled in a pretix shop, and detach from it.")

_MODES = {
    "attached": "Attached: the daemon writes limits and prices to the shop.",
    "shadow": "Shadow mode: the daemon follows orders, and writes nothing to the shop.",
    "detached": "Detached: the daemon follows orders, and writes nothing until `bookctl pretix attach`.",
    "off": "No shop is set up. Set pretix.url, token, organizer and events.",
}


@command(app)
def status(run: Invocation) -> None:
    """List the events that are followed, and what is left alone and why, as the daemon last saw them."""
    from controller.connectors.pretix.status import shop_status

    run.emit(shop_status(run.service), _show)


@command(app)
def detach(
    run: Invocation,
    forget: Annotated[
        list[str] | None,
        typer.Option(
            metavar="EVENT",
            help="This event was deleted in pretix, so it has nothing to put back. Repeat it for several.",
        ),
    ] = None,
) -> None:
    """Remove our quotas from the shop and put its prices back. No daemon writes there again until `attach`."""
    from controller.connectors.pretix import attachment

    done = attachment.detach(run.service, forget or ())

    def show(_: object) -> None:
        quotas, prices = count_of(done["quotas_removed"], "quota"), count_of(done["prices_restored"], "price")
        say(f"Removed {quotas} and put back {prices}.")
        say(_MODES["detached"])

    run.emit(done, show)


@command(app)
def attach(run: Invocation) -> None:
    """Let the daemon write limits and prices to the shop again, after `detach`."""
    from controller.connectors.pretix import attachment

    run.emit(attachment.attach(run.service), _show)


def _show(found: "PretixStatus") -> None:
    say(_MODES[found["mode"]])
    for each in found["events"]:
        ours = f"{count_of(each['quotas'], 'quota')} and {count_of(each['prices'], 'price')} of ours"
        if not each["followed"]:
            say(f"{each['event']}: no longer in the settings; {ours}")
        elif not each["imported"]:
            say(f"{each['event']}: the daemon has yet to read all its orders")
        else:
            dates = f"{count_of(len(each['dates']), 'date')} to come and {each['past_dates']:,} past"
            say(f"{each['event']}: {dates}; {ours}; orders read to {each['orders_read_to']}")
        for warning in each["warnings"]:
            say(f"  warning: {warning}")
        for omission in each["left_alone"]:
            say(f"  left alone on {some_of(omission['dates'])}: {omission['why']}")
