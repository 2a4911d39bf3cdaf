"""Commands for alerts by mail and chat."""

import typer

from controller.cli.invocation import Invocation, command
from controller.cli.terminal import say, table

app = typer.Typer(help="Try the mail and chat destinations of alerts, and preview the morning summary.")


@command(app)
def test(run: Invocation) -> None:
    """Send a test message to each entry of alerts.notify. The exit code is 1 if any has a problem."""
    from controller.connectors.notifications.by_hand import send_test

    results = send_test(run.settings())
    rows = ((each["entry"], each["job"], each["problem"] or "sent") for each in results)
    run.emit({"destinations": results}, lambda _: table(("entry", "job", "result"), rows))
    if any(each["problem"] for each in results):
        raise typer.Exit(1)


@command(app)
def summary(run: Invocation) -> None:
    """Print the morning summary as it would be sent now. Nothing is sent."""
    from controller.connectors.notifications.by_hand import preview_summary

    preview = preview_summary(run.service)

    def show(_: object) -> None:
        for line in (preview["subject"], "", *preview["text"].splitlines()):
            say(line)

    run.emit(preview, show)
