"""The fixture `theatre` uses an imitation, or the real pretix of TEST_PRETIX="URL ORGANIZER TOKEN" if that is set."""

import os
from contextlib import ExitStack, closing

import pytest

from tests.conftest import database_url as database_url
from tests.connectors.pretix.imitation import TOKEN, Imitation
from tests.connectors.pretix.theatre import Following, Theatre


@pytest.fixture
def imitation():
    with closing(Imitation()) as shop:
        yield shop


@pytest.fixture
def open_theatre(request, imitation):
    url, organizer, token = imitation.url, "playhouse", TOKEN
    if os.environ.get("TEST_PRETIX") and not request.module.__name__.endswith(("faults", "detaching")):
        url, organizer, token = os.environ["TEST_PRETIX"].split()
    with ExitStack() as stack:

        def opened(**options):
            theatre = Theatre(url, token, organizer, **options)
            stack.callback(theatre.http.close)
            return theatre

        yield opened


@pytest.fixture
def theatre(open_theatre):
    return open_theatre()


@pytest.fixture
def follow(sqlite_url):
    with ExitStack() as stack:

        def following(theatre, url=sqlite_url, *, settle=True, **settings):
            job = Following(theatre, url, **settings)
            stack.callback(job.ctl.close)
            stack.callback(job.close_client)
            if settle:
                job.settle()
            return job

        yield following
