"""One timer watches every request in progress for a database that has gone silent."""

import asyncio
from types import SimpleNamespace

from fastapi import Response

from controller.api.guard import Guard
from controller.settings import ServerSettings


def test_each_stuck_request_gets_one_refusal_in_every_outage():
    access = SimpleNamespace(is_open=False, lets_everyone_in=True, database_is_away=False)
    metrics = SimpleNamespace(latency=lambda *_: SimpleNamespace(observe=lambda _: None))

    async def outages():
        statuses, database_is_back = asyncio.Queue(), asyncio.Event()

        async def stuck(*request):
            await database_is_back.wait()
            await Response()(*request)

        async def receive():
            return {"type": "http.request"}

        async def send(message):
            if "status" in message:
                statuses.put_nowait(message["status"])

        guard = Guard(stuck, ServerSettings(), access, metrics)
        scope = {
            "type": "http",
            "method": "GET",
            "path": "/v1/quote",
            "raw_path": b"/v1/quote",
            "headers": [],
        }
        for _ in range(2):
            requests = asyncio.gather(*(guard(scope, receive, send) for _ in range(3)))
            await asyncio.sleep(0.3)  # The first look finds nothing wrong.
            access.database_is_away = True
            assert [await asyncio.wait_for(statuses.get(), 60) for _ in range(3)] == [503, 503, 503]
            await asyncio.sleep(0.3)  # The next look must not refuse them again.
            access.database_is_away = False
            database_is_back.set()
            await requests
            database_is_back.clear()
            await asyncio.sleep(0.3)  # The timer stops, and the next request must start it again.
            assert statuses.empty()

    asyncio.run(outages())
