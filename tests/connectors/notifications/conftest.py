from contextlib import ExitStack, closing

import pytest

from tests.connectors.notifications.receivers import Chat, Mailbox, Rig


@pytest.fixture
def mailbox():
    with closing(Mailbox()) as server:
        yield server


@pytest.fixture
def chat():
    with closing(Chat()) as server:
        yield server


@pytest.fixture
def rig(sqlite_url, clock):
    with ExitStack() as stack:
        yield lambda *urls, database=sqlite_url, **settings: stack.enter_context(
            closing(Rig(database, clock, urls, **settings))
        )
