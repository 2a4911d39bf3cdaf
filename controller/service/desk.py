"""The daemon's queue of bookings and cancellations. Those that wait together share one commit."""

import logging
import queue
import threading
from concurrent.futures import Future
from typing import Any

from controller.errors import Unavailable
from controller.inventory.commands import Book, Cancel
from controller.service.core import Service

log = logging.getLogger(__name__)

QUEUE_DEPTH = 10_000
BATCH = 500

_Ticket = tuple[Book | Cancel, Future[Any]]


class Desk:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._waiting: queue.SimpleQueue[_Ticket | None] = queue.SimpleQueue()
        self._clerk = threading.Thread(target=self._serve, name="desk", daemon=True)
        self._clerk.start()

    def submit(self, request: Book | Cancel) -> Future[Any]:
        """The future ends only once its answer is committed."""
        if self._waiting.qsize() >= QUEUE_DEPTH:
            raise Unavailable(f"{QUEUE_DEPTH} requests are already waiting", reason="overloaded")
        answer: Future[Any] = Future()
        self._waiting.put((request, answer))
        return answer

    def close(self) -> None:
        """Answers everything submitted before it."""
        self._waiting.put(None)
        self._clerk.join()

    def _serve(self) -> None:
        while True:
            taken = [self._waiting.get()]
            while len(taken) < BATCH and not self._waiting.empty():
                taken.append(self._waiting.get())
            if batch := [ticket for ticket in taken if ticket and ticket[1].set_running_or_notify_cancel()]:
                self._answer(batch)
            if None in taken:
                return

    def _answer(self, batch: list[_Ticket]) -> None:
        try:
            answers = self._service.write([request for request, _ in batch]).answers
        except Unavailable as error:
            log.error("%d requests not answered: %s", len(batch), error)
            answers = [error] * len(batch)
        except Exception as error:
            if len(batch) > 1:
                # One request's fault must not fail its neighbours.
                for ticket in batch:
                    self._answer([ticket])
                return
            answers = [error]
        for (_, future), answer in zip(batch, answers, strict=True):
            if isinstance(answer, Exception):
                future.set_exception(answer)
            else:
                future.set_result(answer)
