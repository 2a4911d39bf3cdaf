"""Whether an acknowledged booking survives a power cut, and a failover.

Every query here works for an account with no privileges beyond its own tables.
"""

import re
from pathlib import Path

from sqlalchemy import Connection, text

from controller.diagnosis.server import sqlite_file
from controller.service.operations.findings import Findings, error, ok, warning
from controller.store.db.database import Database
from controller.store.db.server_facts import Galera, ServerFacts
from controller.store.db.sqlite import CAN_GUARD_CHECKPOINTS
from controller.store.db.urls import listed_hosts

MOUNTS = Path("/proc/self/mounts")
_IN_MEMORY = {"tmpfs", "ramfs"}
_SHARED = {"nfs", "nfs4", "cifs", "smb3", "9p", "vboxsf", "ceph", "lustre", "fuse.sshfs", "fuse.glusterfs"}

# Patroni starts PostgreSQL with these on its command line, so that no file can override them. Any account can
# see where a setting came from.
_IS_UNDER_PATRONI = (
    "SELECT count(*) = 4 FROM pg_settings WHERE source = 'command line'"
    " AND name IN ('cluster_name', 'hot_standby', 'wal_log_hints', 'track_commit_timestamp')"
)
# An ordinary account sees each sender's name here, but not its `sync_state`.
_SENDERS = (
    "SELECT lower(application_name), slot_type IS DISTINCT FROM 'logical' FROM pg_stat_replication"
    " LEFT JOIN pg_replication_slots ON active_pid = pid WHERE application_name <> 'pg_basebackup'"
)
_ABSENT_STANDBYS = "SELECT count(*) FROM pg_replication_slots WHERE slot_type = 'physical' AND NOT active"
_LOSS = "so a failover can lose acknowledged bookings"


def durability(database: Database, facts: ServerFacts) -> Findings:
    if path := sqlite_file(database):
        yield from _checkpoints(facts)
        yield from _file_system(path)
        return
    yield from _flushing(facts)
    is_cluster = bool(listed_hosts(database.url))
    with database.snapshot() as connection:
        if facts.galera:
            yield from _galera(facts.galera)
        elif facts.flavour != "PostgreSQL":
            yield from _mariadb_replicas(connection, is_cluster)
        else:
            if (value := connection.scalar(text("SHOW synchronous_commit"))) in ("off", "local"):
                yield ok(
                    "durability", f"synchronous_commit is {value}, but the controller's commits turn it on"
                )
            if not facts.is_read_only:  # A standby cannot tell what its primary waits for.
                yield from _postgresql_standbys(connection, facts.synchronous_standbys, is_cluster)


def _checkpoints(facts: ServerFacts) -> Findings:
    if facts.has_checkpoint_race and not CAN_GUARD_CHECKPOINTS:
        yield warning(
            "durability",
            "this SQLite can lose a write that meets another process's checkpoint",
            "use a Python with SQLite 3.51.3 or later, or run no command that writes while the daemon runs",
        )


def _file_system(path: Path) -> Findings:
    kind, move = _file_system_of(path), "move the file to a local disk, or use PostgreSQL or MariaDB"
    if kind in _IN_MEMORY:
        yield error("durability", f"the file is in memory ({kind}), so a restart loses every booking", move)
    elif kind in _SHARED:
        yield error(
            "durability", f"the file is on a network share ({kind}), where SQLite's locks can fail", move
        )
    elif kind == "overlay":
        message = "the file is in a container's own layer, which is deleted with the container"
        yield warning("durability", message, "keep the file on a volume")
    elif kind:
        yield ok("durability", f"each commit waits for the disk ({kind})")
    else:
        yield ok(
            "durability", "each commit waits for the disk, which must be local; only Linux lets us check"
        )


def _file_system_of(path: Path) -> str | None:
    try:
        mounts = [line.split() for line in MOUNTS.read_text(errors="surrogateescape").splitlines()]
    except OSError:
        return None
    # A space in a folder's name is written as an octal escape. Of two mounts on one folder, the later is seen.
    kinds = {re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), each[1]): each[2] for each in mounts}
    real = path.resolve()
    return next((kinds[str(each)] for each in (real, *real.parents) if str(each) in kinds), None)


def _flushing(facts: ServerFacts) -> Findings:
    if not facts.unsafe_setting:
        yield ok("durability", "each commit waits for the disk")
        return
    safe = "fsync = on" if facts.flavour == "PostgreSQL" else "innodb_flush_log_at_trx_commit = 1"
    cure = f"set {safe} in the server's configuration"
    if facts.galera and facts.galera.size > 1:
        message = f"{facts.unsafe_setting}, so a power cut to every node at once loses acknowledged bookings"
        yield warning("durability", message, cure)
    else:
        yield error("durability", f"{facts.unsafe_setting}, so a power cut loses acknowledged bookings", cure)


def _postgresql_standbys(connection: Connection, names: str, is_cluster: bool) -> Findings:
    senders = connection.execute(text(_SENDERS)).all()
    streaming = sum(is_physical for _, is_physical in senders)
    if names:
        yield from _synchronous_standbys(names, [name for name, _ in senders])
    elif connection.scalar(text(_IS_UNDER_PATRONI)):
        # Without its strict form, synchronous mode also names no standby while none is fit.
        why = "Patroni's synchronous mode is off" + (
            "" if streaming else ", or is not strict and has no standby"
        )
        cure = "run `patronictl edit-config -s synchronous_mode=true -s synchronous_mode_strict=true`"
        yield error("failover", f"{why}: commits wait for no standby, {_LOSS}", cure)
    elif streaming or is_cluster or connection.scalar(text(_ABSENT_STANDBYS)):
        yield from _asynchronous("name a standby in synchronous_standby_names", is_cluster)
    else:
        yield ok("failover", "the server has no standby")


def _synchronous_standbys(names: str, connected: list[str]) -> Findings:
    """Judge a `synchronous_standby_names` such as `a, b` or `ANY 2 (a, "b-1", c)`."""
    counted = re.fullmatch(r"\s*(?:first|any)?\s*(\d+)\s*\((.*)\)\s*", names.lower())
    needed, listed = (int(counted[1]), counted[2]) if counted else (1, names.lower())
    wanted = {name.strip().strip('"') for name in listed.split(",")}
    present = sum("*" in wanted or name in wanted for name in connected)
    if present >= needed:
        yield ok("failover", f"each commit waits for a synchronous standby ({names})")
    else:
        yield error(
            "failover",
            f"commits wait for {needed} of the standbys {names!r} and {present} are connected, so nothing can be sold",
            "start a standby, or correct synchronous_standby_names",
        )


def _asynchronous(cure: str, is_cluster: bool) -> Findings:
    """A URL with several hosts shows that a failover is intended. Otherwise the copy may be only for reports."""
    message = f"replication is asynchronous, {_LOSS}"
    if is_cluster:
        yield error("failover", message, cure)
    else:
        yield warning("failover", message, f"if you would ever fail over, {cure}")


def _mariadb_replicas(connection: Connection, is_cluster: bool) -> Findings:
    listing = "SHOW GLOBAL STATUS WHERE Variable_name IN ('Slaves_connected', 'Rpl_semi_sync_master_status')"
    status = {name: value for name, value in connection.execute(text(listing))}  # noqa: C416
    if not (is_cluster or int(status.get("Slaves_connected", 0))):
        yield ok("failover", "the server has no replica")
    elif status.get("Rpl_semi_sync_master_status") == "ON":
        message = f"replication is semi-synchronous, and stops waiting when a replica is slow, {_LOSS}"
        yield warning("failover", message, "if you would ever fail over, use a Galera cluster")
    else:
        yield from _asynchronous("use a Galera cluster", is_cluster)


def _galera(node: Galera) -> Findings:
    if not node.is_ready:
        message = f"the Galera node is not ready (its state is {node.state or 'unknown'})"
        yield error("failover", message, "bring back a majority of the nodes, and let this one join them")
    elif node.size < 3:
        message = f"the Galera cluster's size is {node.size}, so the loss of one node stops selling"
        yield warning("failover", message, "run three nodes")
    elif node.state != "Synced":
        message = f"the Galera node's state is {node.state}, so it may be slow"
        yield warning("failover", message, "wait until it is Synced, or list another node first")
    else:
        yield ok("failover", f"a Galera cluster of {node.size} nodes, to which every commit is sent")
