"""The daemon's queue of bookings and cancellations. Those that wait together share one commit."""

import logging
import queue
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from itertools import islice
from typing import Any

from controller.errors import Unavailable
from controller.inventory.commands import SalesCommand
from controller.service.core import Service

log = logging.getLogger(__name__)

BATCH = 500

_Ticket = tuple[Sequence[SalesCommand], Future[list[Any]]]


class Desk:
    def __init__(self, service: Service) -> None:
        self._service, self._most = service, service.settings.server.queue_depth
        self._waiting: queue.SimpleQueue[_Ticket | None] = queue.SimpleQueue()
        # Each has one writer, so they need no lock.
        self._submitted = self._taken = 0
        self._clerk = threading.Thread(target=self._serve, name="desk", daemon=True)
        self._clerk.start()

    @property
    def depth(self) -> int:
        return self._submitted - self._taken

    def submit(self, commands: Sequence[SalesCommand]) -> Future[list[Any]]:
        """From one thread. The future ends only once its answers are committed; an InvalidInput may be among them."""
        if self.depth >= self._most:
            raise Unavailable(f"{self.depth} requests are already waiting", reason="overloaded")
        answers: Future[list[Any]] = Future()
        self._submitted += len(commands)
        self._waiting.put((commands, answers))
        return answers

    def close(self) -> None:
        """Answers everything submitted before it."""
        self._waiting.put(None)
        self._clerk.join()

    def _serve(self) -> None:
        while True:
            batch, full = [], self._taken + BATCH
            while (ticket := self._waiting.get()) is not None:
                self._taken += len(ticket[0])
                if ticket[1].set_running_or_notify_cancel():
                    batch.append(ticket)
                if self._taken >= full or self._waiting.empty():
                    break
            if batch:
                self._answer(batch)
            if ticket is None:
                return

    def _answer(self, batch: list[_Ticket]) -> None:
        try:
            answers = iter(
                self._service.write([command for commands, _ in batch for command in commands]).answers
            )
        except Exception as error:
            if isinstance(error, Unavailable):
                log.error("%d requests not answered: %s", len(batch), error)
            elif len(batch) > 1:
                # One request's fault must not fail its neighbours.
                for ticket in batch:
                    self._answer([ticket])
                return
            for _, future in batch:
                future.set_exception(error)
            return
        for commands, future in batch:
            future.set_result(list(islice(answers, len(commands))))
