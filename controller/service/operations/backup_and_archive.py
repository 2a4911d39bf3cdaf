"""Backup, restore and archiving."""

import gzip
import json
import os
from contextlib import closing
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.errors import BookctlError, InvalidInput
from controller.schemas.journal import event_document
from controller.schemas.requests import SelectionRequest
from controller.schemas.responses import VerifyResult
from controller.service.core import Progress, Service, system_clock
from controller.service.operations import journal
from controller.settings import Settings
from controller.store.admin import backup
from controller.store.admin.archive import Entries, archive_resources
from controller.store.db import bulk, schema
from controller.store.db.database import Database
from controller.store.queries import inventory, leases

_ARCHIVED_AT_ONCE = 20


def restore(settings: Settings, source: Path, *, replace: bool, progress: Progress) -> VerifyResult:
    """Replace the database with a backup, which is first migrated and verified in a scratch copy."""
    with closing(Database(settings.database_url)) as database:
        target = backup.file_of(database)
        if target.exists():
            if not replace:
                raise InvalidInput(f"{target}: already exists; give --replace to lose what it holds")
            _refuse_if_served(database)
    if not source.is_file():
        raise InvalidInput(f"{source}: No such file")
    with TemporaryDirectory(dir=target.parent, prefix=".restoring-") as folder:
        backup.back_up(source, draft := Path(folder) / "draft.db")
        scratch = settings.model_copy(update={"database_url": f"sqlite:///{draft}"})
        with closing(Database(scratch.database_url)) as database:
            if schema.current_revision(database) is None:
                raise InvalidInput(f"{source}: is not a backup of a controller's database")
            schema.upgrade(database)
        with closing(Service(scratch)) as service:
            result = journal.verify(service, progress)
            # Other systems may have been sent things that the backup knows nothing of.
            service.transact(leases.clear_reports)
        if not result["ok"]:
            raise BookctlError(
                f"{source} fails verification, so nothing was replaced: {result['differences'][0]}"
            )
        backup.restore(draft, target)
    return result


def _refuse_if_served(database: Database) -> None:
    try:
        with database.snapshot() as connection:
            holders = leases.holders(connection).values()
    except BookctlError:
        return  # A database that cannot be read is probably damaged, which must not prevent restoring it.
    if any(leases.is_alive(row.holder, row.expires_at, system_clock()) for row in holders):
        raise BookctlError("a daemon is running on this database; stop it first")


def archive(service: Service, before: date, target: Path, progress: Progress) -> dict[str, int]:
    """Move the journal entries of resources that departed before `before` into a new file.

    Entries reach the disk before they leave the database, so a crash can repeat some but cannot lose any.
    Return the numbers of resources and entries archived.
    """
    selection = SelectionRequest.model_validate({"to": before - timedelta(days=1)}).selection(service.zone)
    with service.database.snapshot() as connection:
        ids = inventory.resource_ids(connection, selection, departed=True)
    try:
        file = target.open("xb")
    except OSError as error:
        raise InvalidInput(f"{target}: {error.strerror}") from None

    def keep(entries: Entries) -> None:
        lines = "".join(json.dumps(event_document(*entry)) + "\n" for entry in entries).encode()
        try:
            file.write(gzip.compress(lines) if target.suffix == ".gz" else lines)
            file.flush()
            os.fsync(file.fileno())
        except OSError as error:
            raise BookctlError(
                f"{target}: {error.strerror}; what it already holds has been archived"
            ) from None

    totals = {"resources": 0, "entries": 0}
    with file:
        for done, chunk in enumerate(bulk.chunks(ids, _ARCHIVED_AT_ONCE)):
            progress(done * _ARCHIVED_AT_ONCE, len(ids))
            work = partial(archive_resources, ids=chunk, now=service.clock(), keep=keep)
            counts = service.database.transact(work, idle_seconds=60)
            totals = {
                name: total + count for (name, total), count in zip(totals.items(), counts, strict=True)
            }
    return totals
