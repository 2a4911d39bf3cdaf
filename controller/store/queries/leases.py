"""Leases, which decide which daemon runs each scheduled job.

A lease's term is a number that rises with each new holder, so that a former holder's writes can be refused.
"""

import json
import os
import secrets
import socket
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, select

from controller.errors import Unavailable
from controller.inventory.model.units import Instant
from controller.store.db import tables as t

_column = t.leases.c


class LeaseLost(Unavailable):
    reason = "lease_lost"


@dataclass(frozen=True)
class Lease:
    name: str
    term: int

    def check(self, connection: Connection) -> None:
        """Raise LeaseLost if the lease has changed hands. Otherwise lock it, so that it cannot until the
        commit.
        """
        if (
            connection.scalar(select(_column.term).where(_column.name == self.name).with_for_update())
            != self.term
        ):
            raise LeaseLost(f"another daemon has taken over {self.name}, so this result is discarded")


def new_holder() -> str:
    return f"{socket.gethostname()[:90]}:{os.getpid()}:{secrets.token_hex(3)}"


def is_alive(holder: str, expires_at: Instant, now: Instant) -> bool:
    """Return whether a holder still has its lease.

    A holder on this machine whose process has ended loses the lease at once. A wrong guess is harmless,
    because the term changes and that holder's writes are then refused.
    """
    if expires_at <= now:
        return False
    host, pid, _ = holder.rsplit(":", 2)
    if os.name == "posix" and host == socket.gethostname()[:90]:
        try:
            os.kill(int(pid), 0)
        except ProcessLookupError:
            return False
        except PermissionError:
            pass
    return True


def holders(connection: Connection) -> dict[str, Any]:
    return {row.name: row for row in connection.execute(select(t.leases))}


def lock(connection: Connection, name: str) -> None:
    """Keep the job's holder from writing until the commit, so that a command can change what the job keeps."""
    connection.execute(select(_column.term).where(_column.name == name).with_for_update())


def caught_up_at(connection: Connection, name: str) -> Instant | None:
    report = connection.scalar(select(_column.report).where(_column.name == name))
    found: Instant | None = json.loads(report or "{}").get("caught_up_at")
    return found


def clear_reports(connection: Connection) -> None:
    """Make every job count as never having caught up."""
    connection.execute(t.leases.update().values(report="{}"))


def remove(connection: Connection, name: str) -> None:
    connection.execute(t.leases.delete().where(_column.name == name))


def take(
    connection: Connection,
    name: str,
    holder: str,
    now: Instant,
    until: Instant,
    report: dict[str, Any],
    abandoned: Instant | None = None,
) -> Lease | None:
    """Take or renew a lease, or return None if another live daemon holds it.

    `report` is merged into the job's stored status. `abandoned` is an expiry that the caller has watched go
    unrenewed for a lease's length. Such a lease is free, however far ahead its holder's clock was.
    """
    row = connection.execute(select(t.leases).where(_column.name == name).with_for_update()).first()
    if row is None:
        connection.execute(
            t.leases.insert().values(
                name=name, holder=holder, term=1, expires_at=until, report=json.dumps(report)
            )
        )
        return Lease(name, 1)
    if row.holder != holder and row.expires_at != abandoned and is_alive(row.holder, row.expires_at, now):
        return None
    term = row.term + (row.holder != holder)
    values = {
        "holder": holder,
        "term": term,
        "expires_at": until,
        "report": json.dumps(json.loads(row.report) | report),
    }
    connection.execute(t.leases.update().where(_column.name == name).values(values))
    return Lease(name, term)
