"""The daemon's queue of bookings and cancellations. Requests that wait together share one commit."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from typing import Any, cast

from msgspec import Struct

from controller.errors import InvalidInput, Unavailable
from controller.inventory.answered import Answered
from controller.inventory.commands import ChangeBooking, SalesCommand
from controller.inventory.decide import AnswerT
from controller.inventory.model.booking import Book
from controller.service.core import Service

log = logging.getLogger(__name__)

BATCH = 1000
"""A commit takes no further request once it has this many commands."""

# After a client is answered, its next request takes three turns of the event loop to reach the queue.
_QUIET_TURNS = 3
_MOST_TURNS = 12


class _Waiting(Struct):
    commands: Sequence[SalesCommand]
    answers: asyncio.Future[list[Any]]
    deadline: float
    """When it is told that there is no answer yet, by `time.monotonic`."""


class BookingQueue:
    """Takes requests on one event loop, and commits them in batches on one writer thread."""

    def __init__(self, service: Service) -> None:
        self._service, self._settings = service, service.settings.server
        self._waiting: deque[_Waiting] = deque()
        self._serving: asyncio.Task[None] | None = None
        self._writer = ThreadPoolExecutor(1, "bookings")
        self.depth = 0
        """The number of commands that are waiting."""

    def answers(self, commands: Sequence[SalesCommand]) -> asyncio.Future[list[Any]]:
        """Give each command's answer, once all are committed. An invalid command's answer is its InvalidInput."""
        loop = asyncio.get_running_loop()
        answers: asyncio.Future[list[Any]] = loop.create_future()
        if self.depth >= self._settings.queue_depth:
            answers.set_exception(
                Unavailable(f"{self.depth} requests are already waiting", reason="overloaded")
            )
            return answers
        self.depth += len(commands)
        self._waiting.append(_Waiting(commands, answers, time.monotonic() + self._settings.patience_seconds))
        if self._serving is None or self._serving.done():
            self._serving = loop.create_task(self._serve())
        return answers

    async def answer(self, command: Answered[AnswerT]) -> AnswerT:
        """Return one command's answer, once it is committed. Raises InvalidInput if the command makes no sense."""
        (answer,) = await self.answers([cast(SalesCommand, command)])
        if isinstance(answer, InvalidInput):
            raise answer
        return cast(AnswerT, answer)

    def close(self) -> None:
        """Wait for the commit that is in progress."""
        self._writer.shutdown()

    async def _serve(self) -> None:
        while self._waiting:
            await wait_for_arrivals(lambda: self.depth)
            if not (batch := self._take_batch()):
                continue
            work = [each.commands for each in batch]
            commit = asyncio.get_running_loop().run_in_executor(self._writer, self._answer, work)
            while not (await asyncio.wait([commit], timeout=self._give_up_on_overdue(batch)))[0]:
                pass
            for request, result in zip(batch, commit.result(), strict=True):
                if request.answers.done():
                    continue
                if isinstance(result, Exception):
                    request.answers.set_exception(result)
                else:
                    request.answers.set_result(result)

    def _take_batch(self) -> list[_Waiting]:
        batch, full = list[_Waiting](), self.depth - BATCH
        while self._waiting and self.depth > full and not _must_follow(self._waiting[0], batch):
            request = self._waiting.popleft()
            self.depth -= len(request.commands)
            if not request.answers.done():
                batch.append(request)
        return batch

    def _give_up_on_overdue(self, committing: list[_Waiting]) -> float:
        """Fail the requests that have waited too long, and return the seconds until another may have.

        Requests are in order of arrival, so one timer does for all.
        """
        now = time.monotonic()
        for request in chain(committing, self._waiting):
            if request.deadline > now:
                return request.deadline - now
            if not request.answers.done():
                request.answers.set_exception(
                    Unavailable("no answer in time; the request may yet be applied, so repeat it with its id")
                )
        return self._settings.patience_seconds

    def _answer(self, batch: list[Sequence[SalesCommand]]) -> list[list[Any] | Exception]:
        try:
            answers = iter(self._service.write([each for commands in batch for each in commands]).answers)
        except Unavailable as error:
            log.error("%d requests not answered: %s", len(batch), error)
            return [error] * len(batch)
        except Exception as error:
            # One request's fault must not fail the rest of the batch, so each is tried alone.
            return [error] if len(batch) == 1 else [self._answer([commands])[0] for commands in batch]
        return [list(islice(answers, len(commands))) for commands in batch]


async def wait_for_arrivals(depth: Callable[[], int]) -> None:
    """Let the event loop run until a queue's `depth` stops rising, so that all its requests are taken together.

    The loop and the queue's thread then work in turn. When both work at once, they spend half their time
    handing Python's interpreter lock back and forth.
    """
    quiet = 0
    for _ in range(_MOST_TURNS):
        before = depth()
        if quiet == _QUIET_TURNS or before >= BATCH:
            return
        await asyncio.sleep(0)
        quiet = quiet + 1 if depth() == before else 0


def _must_follow(request: _Waiting, batch: list[_Waiting]) -> bool:
    """Whether the request changes a booking that this batch makes or changes.

    The nights that a change needs locked depend on where the booking then is, so it waits for the next commit.
    """
    change = request.commands[0]
    return isinstance(change, ChangeBooking) and any(
        change.booking == (command.id if isinstance(command, Book) else getattr(command, "booking", None))
        for each in batch
        for command in each.commands
    )
