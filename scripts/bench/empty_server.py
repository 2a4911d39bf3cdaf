"""An empty FastAPI endpoint, on the daemon's own server with the daemon's own options."""

import json
import socket

import uvicorn
from fastapi import FastAPI

from controller.daemon.serve import configure, tune_interpreter
from controller.settings import ServerSettings

app = FastAPI()


@app.api_route("/v1/bookings", methods=["GET", "POST"], status_code=201, response_model=None)
async def empty() -> dict[str, str]:
    return {}


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0), backlog=2048)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    print(json.dumps({"url": f"http://127.0.0.1:{listener.getsockname()[1]}"}), flush=True)
    tune_interpreter()
    uvicorn.Server(configure(ServerSettings(), app)).run([listener])
