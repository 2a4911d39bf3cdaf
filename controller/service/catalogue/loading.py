"""Loading an inventory file, in one transaction or in a transaction for each part.

Both forms first check and solve every part on a snapshot, with no lock held, and keep the solutions in a temporary
file. The write then decides the commands again on the locked rows, so it builds on any sale made in between.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

from msgspec import Struct
from sqlalchemy import Connection

from controller.errors import BookctlError, InvalidInput, Unavailable
from controller.files.formats.inventory import Inventory
from controller.garbage_collection import collector_paused
from controller.inventory.commands import (
    CatalogueCommand,
    Define,
    Depart,
    FollowCurve,
    Publish,
    PublishNetwork,
    ReportFailure,
    SchedulerCommand,
    SetCurve,
    SetProducts,
)
from controller.inventory.model.definition import ResourceChange
from controller.inventory.model.override import Selection
from controller.planning.preview import preview
from controller.schemas import views
from controller.schemas.responses import LoadResult
from controller.service.catalogue import inventory_changes, load_parts
from controller.service.catalogue.load_parts import Part
from controller.service.core import Progress, Service, no_progress
from controller.service.forecasts.on_the_books import Fact, ImportedBookings
from controller.service.operations import reoptimization
from controller.store.db import bulk
from controller.store.part_writing import PartWriter
from controller.store.queries import inventory as stored
from controller.store.queries.connector_records import Records
from controller.store.spill import Spill
from controller.store.write_path import require_storable

_UNFINISHED_CURVES = Records("unfinished_curves", bool)
"""The curves that a load has changed, until it has told all their users. The next load of one finishes that."""

_LEAST_PAUSE = 0.025
"""A writer that waits for SQLite's lock tries every 10 ms, so a shorter gap between parts could pass unnoticed."""
_REST = 0.25
"""A pause is longer by this share of the part before it, in which the bookings that waited are answered."""


class _SolvedPart(Struct):
    """What a part's preview found. Each kind of command has its own list, since their encodings name no type."""

    limits: list[Publish]
    network_limits: list[PublishNetwork]
    failures: list[ReportFailure]
    departures: list[Depart]
    classes_before: dict[str, tuple[str, ...]]

    @classmethod
    def of(cls, planned: Sequence[SchedulerCommand], classes_before: dict[str, tuple[str, ...]]) -> Self:
        by_kind = defaultdict[type, list[Any]](list)
        for command in planned:
            by_kind[type(command)].append(command)
        return cls(
            by_kind[Publish], by_kind[PublishNetwork], by_kind[ReportFailure], by_kind[Depart], classes_before
        )

    @property
    def planned(self) -> list[SchedulerCommand]:
        return [*self.limits, *self.network_limits, *self.failures, *self.departures]


@dataclass
class _PartsDone:
    """What some parts did."""

    resources: Counter[str] = field(default_factory=Counter)
    """How many were created, updated and unchanged."""
    products: int = 0
    warnings: dict[str, list[str]] = field(default_factory=dict)
    unsolved: list[str] = field(default_factory=list)
    """The resources that still need new limits, because they changed after they were solved."""


def load(
    service: Service,
    inventory: Inventory,
    forced: Mapping[str, object] = {},
    *,
    in_parts: bool = False,
    progress: Progress = no_progress,
) -> LoadResult:
    """Create or update everything in the inventory. `forced` settings replace the files' own.

    It is all or nothing, unless `in_parts`. Checking the parts is the first half of `progress`.
    """
    with closing(Spill(_SolvedPart)) as solved:
        job = _Load(service, inventory, forced, solved, progress)
        with inventory.naming_rows():
            job.prepare()
        if in_parts:
            job.commit_each_part()
        else:
            job.commit(range(len(solved)))
    job.place_late_imports()
    return job.result()


class _Load:
    def __init__(
        self,
        service: Service,
        inventory: Inventory,
        forced: Mapping[str, object],
        solved: Spill[_SolvedPart],
        progress: Progress,
    ) -> None:
        self._service, self._inventory, self._solved, self._progress = service, inventory, solved, progress
        self._forced, self._given_at = forced, service.clock()
        self._locks: list[list[str]] = []
        """The stored resources that each part reaches."""
        self._committed = _PartsDone()

        self._imported = self._imported_bookings()
        with service.database.snapshot() as connection:
            curves = stored.curves(connection)
            unfinished = _UNFINISHED_CURVES.get(connection, inventory.curves)
            self._changed_curves = [
                name
                for name, new in inventory.curves.items()
                if curves.get(name, new) != new or name in unfinished
            ]
            # Any resource that is yet to depart may use a curve that changes.
            others = (
                stored.resource_ids(connection, Selection(), departed=False) if self._changed_curves else []
            )
            self._parts = load_parts.cut(connection, inventory, self._imported.facts, others)

    def _imported_bookings(self) -> ImportedBookings:
        outlines = (
            Define(ResourceChange(*each), self._given_at) for each in self._inventory.settings.items()
        )
        return ImportedBookings.of_resources(self._service, outlines)

    def prepare(self) -> None:
        """Check and solve every part against what is stored. Nothing is changed."""
        for done, part in enumerate(self._parts, 1):
            self._solved.append(self._solve(part))
            self._progress(done, 2 * len(self._parts))

    @collector_paused()
    def _solve(self, part: Part) -> _SolvedPart:
        changes: list[CatalogueCommand | Fact] = [*self._changes(part), *part.facts]
        require_storable(changes, self._service.database.encoding)
        ledger = inventory_changes.read_ledger(self._service, changes)
        ledger.curves |= self._inventory.curves
        self._locks.append(list(ledger.resources))
        names = {key: resource.definition.names for key, resource in ledger.resources.items()}
        return _SolvedPart.of(preview(ledger, changes, self._service.clock())[1], names)

    def _changes(self, part: Part) -> list[CatalogueCommand]:
        inventory, changes = self._inventory, list[CatalogueCommand]()
        for name, curve in inventory.curves.items():
            is_changed = name in self._changed_curves
            if part is self._parts[0]:
                changes.append(SetCurve(name, curve, tells_users=not is_changed))
            if is_changed:
                changes.append(FollowCurve(name, tuple(sorted(part.resources))))
        own = filter(inventory.settings.__contains__, part.resources)
        changes += inventory.definitions(own, self._given_at, self._forced)
        if part.products:
            changes.append(SetProducts(tuple(part.products), self._given_at))
        return changes

    def commit_each_part(self) -> None:
        for number in range(len(self._parts)):
            started = time.monotonic()
            try:
                self.commit(range(number, number + 1))
                if number + 1 < len(self._parts):
                    time.sleep(_LEAST_PAUSE + _REST * (time.monotonic() - started))
            except KeyboardInterrupt as interruption:
                interruption.add_note(self._how_far("Run the load again to finish it"))
                raise
            except BookctlError as error:
                if not number and isinstance(error, InvalidInput):
                    raise
                kind = next(
                    each for each in (InvalidInput, Unavailable, BookctlError) if isinstance(error, each)
                )
                advice = self._how_far("Once that is put right, run the load again to finish it")
                raise kind(f"{error}. {advice}", reason="partly_loaded") from error

    def _how_far(self, advice: str) -> str:
        done, total = self._committed.resources.total(), len(self._inventory.settings)
        return f"{done:,} of {total:,} resources are known to be loaded. {advice}"

    def commit(self, numbers: range) -> None:
        """Write these parts in one transaction."""
        locks = {key for number in numbers for key in self._locks[number]}
        latecomers = None
        if numbers.start and self._finishes_curves(numbers):
            # The curves are committed, so no more can come, and this look at every resource needs no lock.
            with self._service.database.snapshot() as connection:
                latecomers = self._latecomers(connection)
        with self._inventory.naming_rows():
            outcome = self._service.write_parts(locks, partial(self._write, numbers, latecomers))
        self._committed.resources += outcome.resources
        self._committed.products += outcome.products
        self._committed.warnings |= outcome.warnings
        reoptimization.reoptimize(self._service, outcome.unsolved)

    def _write(self, numbers: range, latecomers: list[str] | None, writer: PartWriter) -> _PartsDone:
        outcome = _PartsDone()
        if numbers.start == 0:
            _UNFINISHED_CURVES.put(writer.connection, dict.fromkeys(self._changed_curves, True))
        for number in numbers:
            self._write_part(writer, number, outcome)
            self._progress(len(self._parts) + number + 1, 2 * len(self._parts))
        if self._finishes_curves(numbers):
            for chunk in bulk.chunks(
                self._latecomers(writer.connection) if latecomers is None else latecomers
            ):
                _, ledger = writer.write([FollowCurve(name, tuple(chunk)) for name in self._changed_curves])
                outcome.unsolved += inventory_changes.due_in(ledger, writer.now)
            _UNFINISHED_CURVES.delete(writer.connection, self._changed_curves)
        return outcome

    @collector_paused()
    def _write_part(self, writer: PartWriter, number: int, outcome: _PartsDone) -> None:
        part, solved = self._parts[number], self._solved[number]
        changes: list[CatalogueCommand | Fact] = [
            *self._changes(part),
            *self._imported.up_to_date(writer.connection, part.facts),
        ]
        answers, ledger = writer.write([*changes, *solved.planned])
        # A date that has just been priced from another is linked to it only when it is read.
        unlinked = [
            key for key, each in ledger.resources.items() if each.definition.priced_from and not each.base
        ]
        ledger.resources |= stored.resources(writer.connection, unlinked)
        for command, answer in zip(changes, answers, strict=False):
            if isinstance(command, Define):
                key = command.change.id
                outcome.resources[answer] += 1
                before = solved.classes_before.get(key, ())
                if warnings := inventory_changes.warnings_after(ledger.resources[key], before, writer.now):
                    outcome.warnings[key] = warnings
            elif isinstance(command, SetProducts):
                outcome.products += answer
        if inventory_changes.any_stale(answers[len(changes) :]):
            outcome.unsolved += inventory_changes.due_in(ledger, writer.now)

    def _finishes_curves(self, numbers: range) -> bool:
        return bool(self._changed_curves) and numbers.stop == len(self._parts)

    def _latecomers(self, connection: Connection) -> list[str]:
        """The resources that others created during the load, which no part tells of its changed curves."""
        told = {key for part in self._parts for key in part.resources}
        return [
            key for key in stored.resource_ids(connection, Selection(), departed=False) if key not in told
        ]

    def place_late_imports(self) -> None:
        """Put on the books what was imported during the load, and found no resource to go on."""
        if (imported := self._imported_bookings()).facts:
            inventory_changes.change(self._service, [], imported=imported)

    def result(self) -> LoadResult:
        inventory, done = self._inventory, self._committed
        warnings = views.summarise_warnings((key, done.warnings.get(key, [])) for key in inventory.settings)
        return {
            "created": done.resources["created"],
            "updated": done.resources["updated"],
            "unchanged": done.resources["unchanged"],
            "curves": len(inventory.curves),
            "products": done.products,
            "warnings": inventory.warnings + warnings,
        }
