"""Writes and detaching, when pretix is slow or refuses."""

import time
from types import SimpleNamespace

import pytest

from controller.connectors.pretix import attachment, records
from controller.errors import BookctlError, InvalidInput, Unavailable
from controller.inventory.model.units import SECOND
from tests.connectors.pretix.test_faults import once
from tests.connectors.pretix.test_prices import price
from tests.support import bookctl

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("seconds", "reply"), [(1, "lost"), (30, "lost"), (1, (504, None))])
def test_detaching_waits_for_a_write_that_pretix_is_still_working_on(
    imitation, theatre, follow, monkeypatch, seconds, reply
):
    theatre.add_date()
    before, job, late = theatre.everything(), follow(theatre, settle=False), []
    now = job.service.clock()
    job.service.clock = lambda: now
    job.restart()
    job.follower._api.wait = lambda _: None
    once(imitation, "POST", "quotas", lambda serve: late.append(serve) or reply)
    with pytest.raises(Unavailable):
        job.poll()
    now += seconds * SECOND

    def finish_the_write(_):
        nonlocal now
        late.pop()()
        now += 60 * SECOND

    monkeypatch.setattr(attachment, "time", SimpleNamespace(monotonic=time.monotonic, sleep=finish_the_write))
    assert job.ctl.detach_pretix()["quotas_removed"] == 1
    assert theatre.everything() == before


def test_an_edit_made_while_pretix_keeps_us_waiting_survives(imitation, theatre, follow):
    date, job = theatre.add_date(names=["Full"]), follow(theatre)
    theirs = [{"item": theatre.items["Saver"], "price": "19.00"}]

    def edit(_):
        theatre.patch(f"subevents/{date}/", item_price_overrides=theirs, comment="Gala.")
        return 429, {}, {"Retry-After": "0"}

    once(imitation, "PATCH", "subevents", edit)
    offers = price(job, theatre.resource())
    assert theatre.date_prices(date) == offers | {"Saver": 19}
    assert theatre.listed("subevents")[0]["comment"].startswith("Gala.\n")


def test_a_date_that_is_refused_does_not_keep_the_others_attached(imitation, theatre, follow):
    first, second = theatre.add_date(10), theatre.add_date(11)
    before, job = theatre.everything(), follow(theatre)
    once(imitation, "DELETE", "quotas", lambda _: (400, {"detail": "No."}))
    with pytest.raises(BookctlError, match="detach again"):
        job.ctl.detach_pretix()
    assert (len(theatre.ours(first)), theatre.ours(second)) == (2, [])
    assert job.ctl.pretix_status()["events"][0]["quotas"] == 2
    job.settle()
    assert job.alerts() == {}
    later = job.service.clock() + 601 * SECOND
    job.service.clock = lambda: later
    job.restart()
    job.settle()
    assert "bookctl pretix detach" in job.alerts()["pretix_left_alone"]
    job.ctl.detach_pretix()
    assert theatre.everything() == before


def test_an_event_that_left_the_settings_is_detached_although_its_quotas_were_never_counted(
    imitation, open_theatre, follow
):
    left, deleted, kept = (open_theatre() for _ in range(3))
    left.add_date()
    before, job = left.everything(), follow(left, events=[left.slug, deleted.slug])
    del imitation.events[deleted.slug]
    job.service.transact(
        lambda connection: records.EVENTS.put(connection, {left.slug: records.EventState("playhouse")})
    )
    assert follow(kept, settle=False).ctl.detach_pretix()["quotas_removed"] == 2
    assert left.everything() == before


def test_shadow_mode_and_its_doctor_only_read(imitation, theatre, follow):
    theatre.add_date(10)
    theatre.add_quota(theatre.add_date(11), 1, ["Saver"], "bookctl: closed")
    job = follow(theatre, more="shadow = true")
    price(job, theatre.resource())
    assert "2 of 2 dates" in bookctl("--config", job.config, "doctor", code=1).stdout
    assert {method for method, _ in imitation.requests} == {"GET"}


def test_a_deleted_event_is_named_and_can_be_forgotten(imitation, open_theatre, follow):
    deleted, kept = open_theatre(), open_theatre()
    deleted.add_date()
    kept.add_date()
    before, theirs = kept.everything(), deleted.everything()
    price(follow(kept, events=[deleted.slug, kept.slug]), deleted.resource())
    event = imitation.events.pop(deleted.slug)
    job = follow(kept)
    assert "bookctl pretix detach" in job.alerts()["pretix_left_alone"]
    with pytest.raises(InvalidInput, match="no event 'misspelt'"):
        job.ctl.detach_pretix(forget=["misspelt"])
    assert job.ctl.pretix_status()["mode"] == "attached"
    with pytest.raises(BookctlError, match=f"bookctl pretix detach --forget {deleted.slug}"):
        job.ctl.detach_pretix()
    assert kept.everything() == before
    bookctl("--config", job.config, "pretix", "detach", "--forget", deleted.slug)
    assert job.ctl.detach_pretix() == {"quotas_removed": 0, "prices_restored": 0}
    job.settle()
    assert job.alerts() == {}
    imitation.events[deleted.slug] = event  # The token had only lost sight of it.
    job.ctl.detach_pretix(forget=[deleted.slug])
    assert deleted.everything() == theirs


def test_an_event_on_which_pretix_fails_is_not_forgotten_and_holds_up_no_other(
    imitation, open_theatre, follow
):
    broken, sound = open_theatre(), open_theatre()
    broken.add_date()
    date, job = sound.add_date(), follow(broken, events=[broken.slug, sound.slug])
    imitation.faults.append(lambda _, path, __: path.startswith(broken.slug) and (500, None))
    with pytest.raises(BookctlError, match=f"{broken.slug}/ with 500"):
        job.ctl.detach_pretix(forget=[broken.slug])
    assert (job.ctl.pretix_status()["events"][0]["quotas"], sound.ours(date)) == (2, [])
