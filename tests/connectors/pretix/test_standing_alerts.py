"""An alert must not end and begin again, since each end and each beginning is a message to the owner."""

import pytest

from controller.connectors.pretix.follower import ShopFollower
from controller.service.operations import alerts
from tests.connectors.pretix.imitation import TOKEN
from tests.connectors.pretix.theatre import Theatre


def begun(job):
    return {(each["kind"], each["subject"]): each["since"] for each in alerts.current(job.service)}


@pytest.fixture
def theatres(imitation):
    """Two events in the imitation, which alone can be made to refuse."""
    opened = [Theatre(imitation.url, TOKEN, "playhouse") for _ in range(2)]
    yield opened
    for each in opened:
        each.http.close()


@pytest.mark.parametrize("upset", ["stopping", "refused", "other dates first"])
def test_alerts_outlast_a_restart_and_a_poll_that_sees_nothing(imitation, theatres, follow, upset):
    theatre, other = theatres
    refused = theatre.add_date(40)
    theatre.add_date(41, size=None)
    other.add_date()
    refusing = {f"{theatre.slug}/quotas/"}
    imitation.faults.append(lambda method, path, _: method == "POST" and path in refusing and (403, {}))
    job = follow(theatre, settle=False, events=[theatre.slug, other.slug, "misspelt"])
    job.poll()
    before = begun(job)
    assert {kind for kind, _ in before} == {"pretix_not_written", "pretix_left_alone", "pretix_event"}
    job.restart()
    if upset == "stopping":
        job.close_client()
        job.follower = ShopFollower(job.service, lambda: True)
    elif upset == "refused":
        imitation.faults.append(lambda _, path, __: path.startswith(theatre.slug) and (403, {}))
    else:
        refusing.clear()
        for days in range(5, 11):
            theatre.add_date(days)
    job.poll()
    assert theatre.ours(refused) == []
    assert before.items() <= begun(job).items()
    imitation.faults.clear()
    job.restart()
    for _ in range(3):
        job.poll()
    assert {kind for kind, _ in begun(job)} == {"pretix_left_alone", "pretix_event"}
    assert "403" in job.ctl.pretix_status()["events"][2]["warnings"][0]
