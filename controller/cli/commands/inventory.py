"""Commands on live inventory."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import render
from controller.cli.commands.offline import Method
from controller.cli.input_files import InventoryFile, further_inputs
from controller.cli.invocation import (
    FromDate,
    Invocation,
    OneOrSelection,
    ResourceId,
    Series,
    ToDate,
    command,
)
from controller.cli.terminal import complain, progress_bar, say, table, warn
from controller.errors import InvalidInput
from controller.wording import count_of

if TYPE_CHECKING:
    from controller.schemas.responses import ResourceDocument

app = typer.Typer()


def _show(run: Invocation, document: "ResourceDocument") -> None:
    from controller.service.figures.trade_words import house_currency, words_for_resource

    service, currency = run.service, house_currency(run.service)
    run.emit(
        document, lambda _: render.resource(document, words_for_resource(service, document["id"]), currency)
    )


@command(app, takes=further_inputs, signed=True)
def load(
    run: Invocation,
    inventory: InventoryFile,
    method: Method = None,
    in_parts: Annotated[
        bool,
        typer.Option(
            "--in-parts",
            help="Check the whole file, then commit a series or network at a time, so that bookings go on."
            " If it stops part-way, run it again to finish it.",
        ),
    ] = False,
) -> None:
    """Create or update resources from a file, and compute their limits. A file with a bad row changes nothing."""
    from controller.service.catalogue import loading

    with progress_bar("Reading"):
        tables = run.inventory(inventory)
    service, forced = run.service, {"method": method} if method else {}
    try:
        with progress_bar("Loading") as progress:
            result = loading.load(service, tables, forced, in_parts=in_parts, progress=progress)
    except KeyboardInterrupt as interruption:
        for note in getattr(interruption, "__notes__", ()):
            complain("stopped", note)
        raise
    warn(result["warnings"])
    run.emit(
        result,
        lambda r: say(
            f"{r['created']:,} created, {r['updated']:,} updated, {r['unchanged']:,} unchanged"
            + (f"; {count_of(r['products'], 'product')} new or changed" if r["products"] else "")
        ),
    )


@command(app, signed=True)
def update(
    run: Invocation,
    resource: ResourceId,
    settings: Annotated[
        list[str],
        typer.Argument(metavar="COLUMN=VALUE", help="The changes, such as method=dynamic or capacity=120."),
    ],
) -> None:
    """Change some of a resource's columns. An empty value restores the default."""
    from controller.files.formats.inventory import assignments
    from controller.schemas.fields import parse
    from controller.schemas.requests import ResourceRequest
    from controller.service.catalogue import inventory_changes, lookups

    change = parse(ResourceRequest, assignments(settings)).change(resource, run.service.zone)
    lookups.find_resource(run.service, resource)
    _show(run, inventory_changes.define(run.service, change)[0])


@command(app, signed=True)
def close(
    run: Invocation,
    resource: ResourceId,
    shows: Annotated[
        int | None, typer.Option(help="The units that came. The default is all that are still booked.")
    ] = None,
    denied: Annotated[
        int | None, typer.Option(help="The units turned away. The default is the shows over capacity.")
    ] = None,
    denied_cost: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="The total paid to those turned away.")
    ] = None,
) -> None:
    """Close a departure: end its sales, and record who came and who was turned away."""
    from controller.schemas.fields import parse
    from controller.schemas.requests import CloseRequest
    from controller.service.operations import reoptimization

    request = parse(CloseRequest, {"shows": shows, "denied": denied, "denied_cost": denied_cost})
    _show(run, reoptimization.close_departure(run.service, request.command(resource)))


@command(app)
def show(run: Invocation, resource: ResourceId) -> None:
    """Show one resource: its limits, sales and availability."""
    from controller.service.catalogue import lookups

    _show(run, lookups.resource(run.service, resource))


@command(app, "list")
def list_resources(
    run: Invocation, series: Series = None, first: FromDate = None, last: ToDate = None
) -> None:
    """List resources, or those of a series or a span of dates."""
    from controller.schemas.fields import parse
    from controller.schemas.requests import SelectionRequest
    from controller.service.catalogue import lookups

    request = parse(SelectionRequest, {"series": series, "from": first, "to": last})
    found = list(lookups.resources(run.service, request))
    run.emit({"resources": found}, lambda _: render.resources(found, run.service.zone))


@command(app)
def products(
    run: Invocation,
    resource: Annotated[
        str | None, typer.Argument(help="List only the products that use this resource.")
    ] = None,
) -> None:
    """List products: the trips and stays that use several resources."""
    from controller.service.catalogue import lookups

    found = list(lookups.products(run.service, resource))
    run.emit({"products": found}, lambda _: render.products(found))


@command(app)
def bookings(run: Invocation, resource: ResourceId) -> None:
    """List the bookings and holds that have units on a resource now."""
    from controller.service.catalogue import lookups

    found = lookups.bookings_on(run.service, resource)
    run.emit({"bookings": found}, lambda _: render.bookings(found))


@command(app, signed=True)
def withdraw(
    run: Invocation,
    reason: Annotated[str, typer.Option(help="Why you are doing this, for the journal.")],
    resource: OneOrSelection = None,
    series: Series = None,
    first: FromDate = None,
    last: ToDate = None,
) -> None:
    """Cancel departures or close nights for sale, and list their bookings for rebooking."""
    from controller.schemas.fields import parse
    from controller.schemas.requests.selections import WithdrawalRequest
    from controller.service.catalogue import withdrawals

    fields = {"resource": resource, "series": series, "from": first, "to": last, "reason": reason}
    result = withdrawals.withdraw(run.service, parse(WithdrawalRequest, fields))

    def describe(_: object) -> None:
        say(f"Withdrawn: {render.some_resources(result['resources'])}")
        say(f"Bookings to move or cancel: {len(result['bookings']):,}")
        if result["bookings"]:
            render.bookings(result["bookings"])

    run.emit(result, describe)


@command(app, signed=True)
def reopen(
    run: Invocation,
    resource: OneOrSelection = None,
    series: Series = None,
    first: FromDate = None,
    last: ToDate = None,
) -> None:
    """Put withdrawn resources back on sale."""
    from controller.schemas.fields import parse
    from controller.schemas.requests.selections import TargetRequest
    from controller.service.catalogue import withdrawals

    request = parse(TargetRequest, {"resource": resource, "series": series, "from": first, "to": last})
    result = withdrawals.reopen(run.service, request)
    ids = result["resources"]
    run.emit(
        result, lambda _: say(f"Reopened: {render.some_resources(ids)}" if ids else "Nothing was withdrawn")
    )


@command(app, signed=True)
def remove(
    run: Invocation,
    resource: OneOrSelection = None,
    series: Series = None,
    first: FromDate = None,
    last: ToDate = None,
    product: Annotated[str | None, typer.Option(help="Remove this product, and no resource.")] = None,
) -> None:
    """Remove resources or a product that were loaded by mistake and have nothing sold."""
    from controller.schemas.fields import parse
    from controller.schemas.requests.selections import TargetRequest
    from controller.service.catalogue import withdrawals

    target = {"resource": resource, "series": series, "from": first, "to": last}
    if product is None:
        result = withdrawals.remove_resources(run.service, parse(TargetRequest, target))
    elif any(value is not None for value in target.values()):
        raise InvalidInput("give either resources or --product, and not both")
    else:
        result = withdrawals.remove_product(run.service, product)
    run.emit(result, lambda _: say(f"Removed: {render.some_resources(result['removed'])}"))


@command(app)
def reoptimize(
    run: Invocation,
    resource: Annotated[
        str | None, typer.Argument(help="The resource's id. The default is every resource on sale.")
    ] = None,
    series: Series = None,
    first: FromDate = None,
    last: ToDate = None,
    due: Annotated[bool, typer.Option("--due", help="Re-optimise only what the daemon would now.")] = False,
) -> None:
    """Recompute limits now. The exit code is 1 if a solve fails."""
    from controller.schemas.fields import parse
    from controller.schemas.requests import SelectionRequest
    from controller.service.operations import reoptimization

    if (resource is not None) + due + bool(series or first or last) > 1:
        raise InvalidInput("give only one of: a resource, a selection by series and dates, --due")
    if resource is not None:
        result = reoptimization.reoptimize_one(run.service, resource)
        counts: Counter[str] = Counter([result["outcome"]])
        _show(run, result)
    else:
        request = parse(SelectionRequest, {"series": series, "from": first, "to": last})
        ids = (
            reoptimization.due_ids(run.service) if due else reoptimization.selected_ids(run.service, request)
        )
        with progress_bar("Re-optimising") as progress:
            counts = Counter(reoptimization.reoptimize(run.service, ids, progress).values())
        run.emit(
            {"resources": len(ids), "outcomes": counts},
            lambda _: table(("outcome", "resources"), counts.items()),
        )
    if counts["failed"]:
        raise typer.Exit(1)


@command(app)
def upgrades(run: Invocation, series: Series = None, first: FromDate = None, last: ToDate = None) -> None:
    """List the units that a higher room type or cabin must serve, by date."""
    from controller.schemas.fields import parse
    from controller.schemas.requests import SelectionRequest
    from controller.service.catalogue.upgrades import upgrades_needed

    found = upgrades_needed(
        run.service, parse(SelectionRequest, {"series": series, "from": first, "to": last})
    )

    def describe(_: object) -> None:
        if not found:
            say("No upgrade is needed.")
            return
        rows = ((r["date"], r["resource"], r["upgrade_to"] or "no room above", r["units"]) for r in found)
        table(("date", "booked", "served by", "units"), rows)

    run.emit({"upgrades": found}, describe)
