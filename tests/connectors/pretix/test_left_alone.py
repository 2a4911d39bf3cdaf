"""What belongs to the organiser, and what cannot be modelled."""

import pytest

from tests.connectors.pretix.test_prices import price

pytestmark = pytest.mark.slow

SEAT = {"seat_guid": "a1", "seat_number": "1", "position": {"x": 0, "y": 0}, "category": "Stalls"}
ZONE = {"name": "Hall", "position": {"x": 0, "y": 0}, "rows": [{"row_number": "A", "seats": [SEAT]}]}
LAYOUT = {
    "name": "Hall",
    "size": {"width": 9, "height": 9},
    "categories": [{"name": "Stalls"}],
    "zones": [ZONE],
}


def test_a_quota_of_theirs_that_only_begins_like_ours_is_theirs(theatre, follow):
    date = theatre.add_date()
    theatre.patch(f"quotas/{theatre.halls[date]}/", name="bookctl: hall for the trial")
    before, job = theatre.everything(), follow(theatre)
    assert job.ctl.show(theatre.resource())["capacity"] == 10
    job.ctl.detach_pretix()
    assert theatre.everything() == before


def test_their_closed_quota_stays_closed_and_ours_never_close_themselves(theatre, follow):
    date, job = theatre.add_date(), follow(theatre)
    for each in theatre.listed("quotas"):
        theatre.patch(f"quotas/{each['id']}/", close_when_sold_out=True)
    theatre.patch(f"quotas/{theatre.halls[date]}/", closed=True)
    job.settle()
    switches = [(each["closed"], each["close_when_sold_out"]) for each in theatre.listed("quotas")]
    assert switches == [(True, True), (False, False), (False, False)]
    assert job.left_alone() == ["the quota 'Hall' is closed, so the shop sells nothing"]


@pytest.mark.parametrize("why", ["seating plan", "when its holder leaves"])
def test_all_of_ours_goes_once_a_date_cannot_be_modelled_and_sales_are_still_followed(theatre, follow, why):
    date, job = theatre.add_date(), follow(theatre)
    job.expect(theatre.resource(), Full=4)
    job.ctl.override("price", theatre.resource(), fare_class="Full", price=70, author="me", reason="a test")
    job.settle()
    assert theatre.ours(date)
    assert theatre.date_prices(date) == {"Full": 70}
    if why == "seating plan":
        plan = theatre.post(theatre.seating_plans, name="Hall", layout=LAYOUT)
        theatre.patch(f"subevents/{date}/", seating_plan=plan["id"])
    else:
        theatre.patch(f"quotas/{theatre.halls[date]}/", release_after_exit=True)
    assert theatre.order(date, "Saver")
    job.settle()
    assert (theatre.ours(date), theatre.date_prices(date)) == ([], {})
    assert why in job.alerts()["pretix_left_alone"]
    assert job.ctl.show(theatre.resource())["sold"] == 1


def test_bundles_and_add_ons_take_places_but_get_no_limit_or_price(theatre, follow):
    extras = theatre.post("categories/", name={"en": "Extras"}, is_addon=True)["id"]
    theatre.add_item("Companion", "10.00", category=extras)
    child = theatre.add_item("Child", "8.00")["id"]
    bundles = [{"bundled_item": child, "bundled_variation": None, "count": 1, "designated_price": "0.00"}]
    addons = [{"addon_category": extras, "min_count": 0, "max_count": 1}]
    theatre.add_item("Family", "45.00", bundles=bundles, addons=addons)
    date, resource = theatre.add_date(names=theatre.items), theatre.resource()
    job = follow(theatre)
    parts = [{}, {"addon_to": 1, "is_bundled": True}, {"addon_to": 1}]
    positions = [
        {"positionid": number, "item": theatre.items[name], "subevent": date, "price": "5.00"} | part
        for number, name, part in zip((1, 2, 3), ("Family", "Child", "Companion"), parts, strict=True)
    ]
    theatre.post("orders/", payment_provider="manual", status="p", positions=positions)
    job.expect(resource, Full=4)
    job.settle()
    assert (job.ctl.show(resource)["sold"], len(job.left_alone())) == (3, 3)
    assert len(theatre.sell_out(date, "Saver")) == 10 - 3 - 4
    price(job, resource)
    assert set(theatre.date_prices(date)) == {"Full", "Reduced", "Saver"}
