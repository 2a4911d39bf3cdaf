"""Transactions: snapshots for reading, and writes that are retried when they lose a race."""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from controller.errors import Unavailable
from controller.store import engines

T = TypeVar("T")

RETRY_SECONDS = 30


class Overtaken(Exception):
    """Another transaction changed what this one should have locked. It starts again."""


class Database:
    def __init__(self, url: str) -> None:
        self.url = engines.parse_url(url)
        self.name = engines.describe_url(self.url)
        self._reader = engines.open_engine(self.url, writing=False)
        self._writer = engines.open_engine(self.url, writing=True)

    def close(self) -> None:
        self._reader.dispose()
        self._writer.dispose()

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        try:
            with self._reader.connect() as connection, connection.begin():
                yield connection
        except (DBAPIError, PoolTimeout) as error:
            raise self._unavailable(error) from error

    def transact(self, work: Callable[[Connection], T]) -> T:
        """Run `work` and commit. It may run more than once, so it must change nothing but the database."""
        deadline = time.monotonic() + RETRY_SECONDS
        pause = 0.002
        while True:
            try:
                with self._writer.connect() as connection, connection.begin():
                    return work(connection)
            except (DBAPIError, PoolTimeout, Overtaken) as error:
                lost = isinstance(error, Overtaken) or (
                    isinstance(error, DBAPIError) and engines.is_conflict(error)
                )
                if not lost or time.monotonic() > deadline:
                    raise self._unavailable(error) from error
            time.sleep(random.uniform(0, pause))
            pause = min(2 * pause, 0.25)

    def _unavailable(self, error: Exception) -> Unavailable:
        # SQLAlchemy's own message would add the statement and its parameters.
        cause = str(error.orig) if isinstance(error, DBAPIError) else "too busy"
        return Unavailable(f"database {self.name}: {' '.join(cause.split())}")
