from datetime import timedelta

import pytest

from tests.connectors.pretix.theatre import evening


def test_ids_name_the_time_only_where_needed_and_outlast_a_move(theatre, follow):
    moved = theatre.add_date(10)
    theatre.add_date(11)
    theatre.add_date(date_from=(evening(11) - timedelta(hours=5)).isoformat())
    job = follow(theatre)
    theatre.patch(f"subevents/{moved}/", date_from=evening(20).isoformat())
    theatre.add_date(10)
    theatre.add_date(11)
    job.settle()
    ids = {each["id"]: each["departs_at"][:10] for each in job.ctl.resources()}
    ten, eleven = theatre.resource(10), theatre.resource(11)
    twin = next(key for key in ids if key.startswith(f"{eleven}T19:30#"))
    assert set(ids) == {ten, f"{ten}T19:30", f"{eleven}T14:30", f"{eleven}T19:30", twin}
    assert ids[ten] == str(evening(20).date())


def test_the_organisers_changes_arrive_and_the_owners_settings_stay(theatre, follow):
    own_price = [{"item": theatre.items["Full"], "price": "60.00"}]
    date = theatre.add_date(10)
    theatre.add_date(11, item_price_overrides=own_price)
    job, resource = follow(theatre), theatre.resource()
    job.ctl.set_series(theatre.slug, method="emsr-a", capacity=99)
    job.expect(resource, Full=4)
    theatre.patch(f"quotas/{theatre.halls[date]}/", size=12)
    theatre.patch(f"items/{theatre.items['Full']}/", default_price="70.00", name={"en": "Premium"})
    theatre.add_date(12)
    job.settle()
    job.ctl.learn()
    shown = [job.ctl.show(theatre.resource(days)) for days in (10, 11, 12)]
    assert [(each["capacity"], each["method"]) for each in shown] == [
        (12, "emsr-a"),
        (10, "emsr-a"),
        (10, "emsr-a"),
    ]
    assert [job.classes(each["id"], "fare")["Full"] for each in shown] == [70, 60, 70]
    assert job.classes(resource, "limit")["Reduced"] == 8
    entries = len(list(job.ctl.history()))
    job.restart()
    job.settle()
    assert len(list(job.ctl.history())) == entries


def test_a_series_table_opens_no_dates_of_its_own(theatre, follow):
    theatre.add_date()
    job = follow(theatre, more=f'[series.{theatre.slug}]\ncapacity = 500\nmethod = "price"', settle=False)
    job.ctl.learn()
    job.settle()
    job.ctl.learn()
    assert [(each["capacity"], each["method"]) for each in job.ctl.resources()] == [(10, "price")]


def test_a_date_is_withdrawn_while_the_shop_does_not_sell_it(theatre, follow):
    paused, deleted = theatre.add_date(10), theatre.add_date(11)
    job = follow(theatre)
    job.expect(theatre.resource(10), Full=4)
    theatre.patch(f"subevents/{paused}/", active=False)
    theatre.send("DELETE", f"subevents/{deleted}/")
    job.settle()
    reasons = [job.ctl.show(theatre.resource(days))["withdrawn"] for days in (10, 11)]
    assert reasons == ["inactive in pretix", "deleted in pretix"]
    assert theatre.ours(paused) == [(6, "Reduced", "Saver"), (6, "Saver")]
    theatre.patch(f"subevents/{paused}/", active=True)
    job.settle()
    assert job.ctl.show(theatre.resource(10))["withdrawn"] is None


def test_no_place_is_kept_for_a_product_that_is_switched_off(theatre, follow):
    date = theatre.add_date()
    job = follow(theatre)
    job.expect(theatre.resource(), Full=4)
    theatre.patch(f"items/{theatre.items['Full']}/", active=False)
    job.settle()
    assert len(theatre.sell_out(date, "Saver")) == 10


@pytest.mark.parametrize(
    ("size", "names", "why"),
    [(None, None, "is unlimited"), (4, ["Full"], "overlaps"), (40, ["Saver", "Boat"], "overlaps")],
)
def test_what_is_no_nesting_is_named_and_left_alone(theatre, follow, size, names, why):
    date = theatre.add_date()
    theatre.add_item("Boat", "5.00")
    job = follow(theatre)
    assert theatre.ours(date)
    if names:
        theatre.add_quota(date, size, names, "Other")
    else:
        theatre.patch(f"quotas/{theatre.halls[date]}/", size=size)
    job.settle()
    assert theatre.ours(date) == []
    assert why in job.left_alone()[0]
    assert why in job.alerts()["pretix_left_alone"]


def test_a_cap_on_the_cheapest_ticket_is_no_obstacle(theatre, follow):
    date = theatre.add_date()
    theatre.add_quota(date, 2, ["Saver"], "Early birds")
    job = follow(theatre)
    assert (len(theatre.ours(date)), job.left_alone()) == (2, [])


def test_guests_and_a_ticket_with_a_waiting_list_count_but_get_no_limit(theatre, follow):
    theatre.add_item("Guest", "0.00")
    theatre.patch("settings/", waiting_list_enabled=True)
    theatre.patch(f"items/{theatre.items['Reduced']}/", allow_waitinglist=False)
    date = theatre.add_date(names=theatre.items)
    job = follow(theatre)
    job.expect(theatre.resource(), Full=4)
    assert theatre.order(date, "Guest", "Saver")
    job.settle()
    assert theatre.ours(date) == [(4, "Reduced")]
    assert {why.split(",")[0] for why in job.left_alone()} == {
        "'Saver' has a waiting list",
        "'Guest' is free",
    }
