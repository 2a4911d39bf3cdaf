"""Fetch the part of the state that a batch of commands can touch.

Locks are always taken in one order: the catalogue, then resources by id, then the journal.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from sqlalchemy import Connection

from controller.errors import InvalidInput
from controller.inventory import commands as c
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book, Booking
from controller.inventory.model.dated_ids import counterpart
from controller.inventory.model.override import Selection
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant
from controller.inventory.model.upgrade_chain import link_chains
from controller.inventory.rules.sales.booking_changes import resources_after
from controller.store.db.database import Overtaken
from controller.store.queries import inventory, networks, series, upgrades
from controller.store.queries.journal import booking_ids_on

_MOST_REMEMBERED = 50_000


@dataclass
class _Needs:
    """The ids of what a batch of commands needs, and its catalogue commands, whose needs take queries to find."""

    resources: set[str] = field(default_factory=set)
    products: set[str] = field(default_factory=set)
    new_bookings: set[str] = field(default_factory=set)
    """The ids of booking requests. One that is already stored is a repeat, and gets its first answer."""
    changed_bookings: set[str] = field(default_factory=set)
    """The bookings that may be cancelled, confirmed or changed, whose resources must be locked too."""
    moves: list[c.ChangeBooking] = field(default_factory=list)
    catalogue: list[c.CatalogueCommand] = field(default_factory=list)
    locks_catalogue: bool = False
    """Rows that do not exist yet cannot be locked. Whatever creates or selects resources, or depends on one
    not existing, therefore takes the catalogue's lock.
    """


def load_ledger(
    connection: Connection,
    commands: Sequence[c.Command],
    now: Instant,
    *,
    lock: bool,
    earlier: Mapping[str, Resource] = {},
    known_chains: dict[str, tuple[str, ...]] | None = None,
) -> Ledger:
    """Return a ledger with everything that deciding the commands can read or change.

    With `lock`, its resources stay locked until the commit. Without it, the ledger is for reading only, and
    expired holds are left out. `earlier` is for `inventory.lock_again`. Raises Overtaken if a booking or a
    product moved to other resources before the locks were taken.

    Room types that share capacity are locked together, and only their rows say which they are. So `known_chains`
    keeps each one's chain as it was last seen. If that proves too short, Overtaken is raised, and the next attempt
    locks them all in order.
    """
    ledger, needs = Ledger(), _needs_of(commands)
    if not needs.locks_catalogue:
        _add_legs(connection, needs)
    if needs.locks_catalogue:
        if lock:
            inventory.take_lock(connection, "catalogue")
        if needs.catalogue:
            needs.resources |= _load_catalogue(connection, ledger, needs.catalogue, now)
            needs.changed_bookings |= _bookings_reached(connection, ledger, needs.catalogue)
        _add_legs(connection, needs)

    # New limits change no sales, so they need no other type's lock.
    locks_chains = lock and not all(isinstance(command, c.SchedulerCommand) for command in commands)
    if locks_chains and known_chains:
        needs.resources.update([other for key in needs.resources for other in known_chains.get(key, ())])
    if earlier and earlier.keys() >= needs.resources:
        ledger.resources = inventory.lock_again(connection, {key: earlier[key] for key in needs.resources})
    else:
        ledger.resources = inventory.resources(
            connection, needs.resources, lock=lock, in_demand=not needs.catalogue
        )
    chains = {each.chain for each in ledger.resources.values() if each.chain}
    others = {
        key: each for chain in chains for key, each in chain.members.items() if key not in ledger.resources
    }
    if not lock:
        ledger.resources |= others
    elif locks_chains and (chains or known_chains):
        assert known_chains is not None
        _remember_chains(known_chains, needs.resources, ledger.resources)
        if others:
            raise Overtaken
    _load_bookings_and_products(connection, ledger, needs)
    if not lock:
        ledger.resources = {key: resource.at(now) for key, resource in ledger.resources.items()}
        if chains:
            link_chains(ledger.resources)
    return ledger


def _remember_chains(
    known_chains: dict[str, tuple[str, ...]], ids: set[str], resources: Mapping[str, Resource]
) -> None:
    """Note the chain of each of these ids, and forget that of any that has none now."""
    if len(known_chains) > _MOST_REMEMBERED + len(ids):
        known_chains.clear()
    for key in ids:
        if key in resources and (chain := resources[key].chain):
            known_chains[key] = tuple(chain.members)
        else:
            known_chains.pop(key, None)


def _needs_of(commands: Sequence[c.Command]) -> _Needs:
    """Collect the ids that the commands themselves name."""
    needs = _Needs()
    for command in commands:
        if isinstance(command, (Book, c.RecordFact)):
            if isinstance(command, Book):
                request = command
                if request.id:  # A quote has none.
                    needs.new_bookings.add(request.id)
            else:
                # A sale that the reservation system reports may replace a booking on other resources.
                request = command.request
                needs.changed_bookings.add(request.id)
            needs.resources.update(request.resources)
            if request.product:
                needs.products.add(request.product)
            if request.from_hold:
                needs.changed_bookings.add(request.from_hold)
            # A fact is kept for any of its nights that do not exist yet.
            needs.locks_catalogue |= request.is_fact
        elif isinstance(command, c.SchedulerCommand):
            needs.resources.update(c.resources_of(command))
        elif isinstance(command, c.Cancel | c.Confirm | c.ChangeBooking):
            needs.changed_bookings.add(command.booking)
            if isinstance(command, c.ChangeBooking):
                needs.moves.append(command)
                needs.products.update([command.product] if command.product else ())
        elif isinstance(command, c.Close | c.ExpireHolds | c.ApproveRates):
            needs.resources.add(command.resource)
        else:
            needs.catalogue.append(command)
            needs.locks_catalogue = True
    return needs


def _add_legs(connection: Connection, needs: _Needs) -> None:
    """Add the resources that the commands reach through a stored booking or a product."""
    bookings = inventory.bookings(connection, needs.changed_bookings)
    needs.resources |= _destinations(bookings, needs.moves)
    for booking in bookings.values():
        needs.resources.update(booking.resources)
        needs.locks_catalogue |= bool(booking.uncounted)
        if booking.request.product:
            needs.products.add(booking.request.product)
    for product in inventory.products(connection, needs.products).values():
        needs.resources.update(product.resources)


def _destinations(bookings: Mapping[str, Booking], moves: Sequence[c.ChangeBooking]) -> set[str]:
    """Return the resources that changes may move these bookings to.

    A change's dates default to the booking's own, so a batch must not move one booking twice. The booking queue
    leaves a second change for its next commit.
    """
    found: set[str] = set()
    for move in moves:
        if move.booking in bookings:
            with suppress(InvalidInput):  # The rule will raise it again, as this command's answer.
                found.update(resources_after(bookings[move.booking].resources, move))
    return found


def _bookings_reached(
    connection: Connection, ledger: Ledger, commands: Sequence[c.CatalogueCommand]
) -> set[str]:
    """Return the bookings that may be waiting for a new resource, or that would stop a removal."""
    defined = {command.change.id for command in commands if isinstance(command, c.Define)}
    keys = defined - inventory.existing_ids(connection, defined)
    for command in commands:
        if isinstance(command, c.Define):
            keys.update(command.in_place_of)
        elif isinstance(command, c.RemoveResource):
            keys.add(command.id)
        elif isinstance(command, c.RemoveProduct) and command.id in ledger.products:
            keys.update(ledger.products[command.id].resources)
    return booking_ids_on(connection, sorted(keys))


def _load_bookings_and_products(connection: Connection, ledger: Ledger, needs: _Needs) -> None:
    """Read bookings and products once their resources are locked, when they can no longer change.

    `_add_legs` read them before the locks. If one has since moved to a resource that is not locked, the
    transaction must start again.
    """
    ledger.bookings = inventory.bookings(connection, needs.new_bookings | needs.changed_bookings)
    ledger.cancellations = inventory.cancellations(connection, needs.changed_bookings)
    products = inventory.products(connection, needs.products)
    ledger.products |= products
    legs = {leg for product in products.values() for leg in product.resources}
    for key in needs.changed_bookings.intersection(ledger.bookings):
        booking = ledger.bookings[key]
        legs.update(booking.resources)
        ledger.note_waiting(booking)
    legs |= _destinations(ledger.bookings, needs.moves) if needs.moves else set()
    if not legs <= needs.resources or (ledger.waiting and not needs.locks_catalogue):
        raise Overtaken


def _load_catalogue(
    connection: Connection, ledger: Ledger, commands: Sequence[c.CatalogueCommand], now: Instant
) -> set[str]:
    """Load the curves, overrides, series and products that the commands need, and return the resources they reach."""
    ledger.curves = inventory.curves(connection)
    reached = {command.change.id for command in commands if isinstance(command, c.Define)}
    ledger.upgrades_to = upgrades.types_below(connection, reached)
    reached = reached.union(*ledger.upgrades_to.values())
    if reached or any(isinstance(command, c.SetProducts | c.RemoveProduct) for command in commands):
        ledger.overrides = {
            record.override.id: record for record in inventory.list_overrides(connection, now)
        }
    if any(isinstance(command, c.RemoveResource | c.RemoveProduct) for command in commands):
        ledger.products = inventory.products(connection, None)
        ledger.series = series.definitions(connection, None)
    selections, followers = set(), set[str]()
    for command in commands:
        if isinstance(command, c.Define):
            if upper := command.change.settings.get("upgrade_to"):
                reached.add(counterpart(command.change.id, upper))
        elif isinstance(command, c.SetCurve):
            if command.tells_users and ledger.curves.get(command.name, command.curve) != command.curve:
                # Any resource or product may use a curve that changes. An empty selection is every resource.
                if Selection() not in selections:
                    ledger.products = inventory.products(connection, None)
                selections.add(Selection())
        elif isinstance(command, c.FollowCurve):
            followers.update(command.resources)
        elif isinstance(command, c.SetProducts):
            old = inventory.products(connection, [change.product.id for change in command.changes])
            ledger.products |= old
            ledger.product_count = inventory.product_count(connection)
            for product in (*old.values(), *(change.product for change in command.changes)):
                reached.update(product.resources)
        elif isinstance(command, c.SetSeries):
            ledger.series |= series.definitions(connection, [command.definition.id])
        elif isinstance(command, c.RemoveResource):
            reached.add(command.id)
        elif isinstance(command, c.RemoveProduct) and command.id in ledger.products:
            reached.update(ledger.products[command.id].resources)
        elif isinstance(command, c.SetOverride):
            ledger.overrides |= inventory.overrides(connection, [command.override.id])
            selections.add(command.override.selection)
            ledger.products |= inventory.products_named(connection, command.override.fare_class)
        elif isinstance(command, c.LiftOverride):
            ledger.overrides |= inventory.overrides(connection, [command.id])
            if record := ledger.overrides.get(command.id):
                # Departed resources are included, because a delay could put them back on sale.
                reached.update(inventory.resource_ids(connection, record.override.selection))
    for selection in selections:
        departed = None if selection.resource else False
        reached.update(inventory.resource_ids(connection, selection, departed=departed))
    ledger.products |= networks.products_near(connection, followers)
    return reached | followers
