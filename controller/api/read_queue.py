"""The daemon's queue of quotes and looks at resources. Reads that wait together share one snapshot.

A snapshot begins only after all its reads have arrived, so each sees every commit that was answered before it was
sent. A read that arrives later waits for the next snapshot, however soon after it comes.
"""

import asyncio

from fastapi import Response
from starlette.concurrency import run_in_threadpool

from controller.service.core import Service
from controller.service.sales import shared_reads
from controller.service.sales.answer_cache import AnswerCache
from controller.service.sales.booking_queue import wait_for_arrivals
from controller.service.sales.shared_reads import Read

_MOST_WAIT_SECONDS = 0.5
"""A snapshot that takes longer, as on a connection that has gone silent, no longer holds back the next."""

_Waiting = tuple[Read, asyncio.Future[bytes | None]]


class ReadQueue:
    """Takes reads on one event loop, and answers them in threads. The guard limits how many there are."""

    def __init__(self, service: Service) -> None:
        self._service, self._kept = service, AnswerCache()
        self._waiting: list[_Waiting] = []
        self._serving: asyncio.Task[None] | None = None
        self._under_way: set[asyncio.Task[None]] = set()
        """The event loop does not itself keep a task alive."""

    async def response(self, read: Read) -> Response:
        """Return the quote or the resource as JSON. Raises what `shared_reads.answer_alone` would."""
        return Response(await self._answer(read), media_type="application/json")

    async def _answer(self, read: Read) -> bytes:
        if shared_reads.can_share(read):
            loop = asyncio.get_running_loop()
            shared: asyncio.Future[bytes | None] = loop.create_future()
            self._waiting.append((read, shared))
            if self._serving is None or self._serving.done():
                self._serving = loop.create_task(self._serve())
            if (answer := await shared) is not None:
                return answer
        return await run_in_threadpool(shared_reads.answer_alone, self._service, read)

    async def _serve(self) -> None:
        while self._waiting:
            await wait_for_arrivals(lambda: len(self._waiting))
            batch, self._waiting = self._waiting, []
            task = asyncio.create_task(self._answer_together(batch))
            self._under_way.add(task)
            task.add_done_callback(self._under_way.discard)
            await asyncio.wait([task], timeout=_MOST_WAIT_SECONDS)

    async def _answer_together(self, batch: list[_Waiting]) -> None:
        reads = [read for read, _ in batch]
        try:
            answers = await run_in_threadpool(shared_reads.answer_together, self._service, reads, self._kept)
        except Exception as error:
            for _, waiting in batch:
                if not waiting.done():
                    waiting.set_exception(error)
        else:
            for (_, waiting), answer in zip(batch, answers, strict=True):
                if not waiting.done():
                    waiting.set_result(answer)
