import pytest

from tests.connectors.pretix.theatre import PRICES, evening
from tests.support import bookctl, bookctl_json


def price(job, resource):
    """Make a date scarce under the method `price`, and return its offers."""
    job.ctl.update(resource, method="price")
    job.expect(resource, **dict.fromkeys(job.classes(resource), 20))
    job.settle()
    return job.classes(resource, "offer")


def test_a_date_is_priced_and_gets_its_own_price_back(theatre, follow):
    entries = [
        {"item": theatre.items["Full"], "price": "80.00", "available_from": "2020-01-01T00:00:00Z"},
        {"item": theatre.items["Reduced"], "price": None, "disabled": True},
    ]
    date, resource = theatre.add_date(item_price_overrides=entries), theatre.resource()
    before = theatre.everything()["subevents"]
    job = follow(theatre)
    offers = price(job, resource)
    assert offers["Full"] > 80
    assert theatre.date_prices(date) == {"Full": offers["Full"], "Saver": offers["Saver"]}
    job.restart()
    job.settle()
    assert job.classes(resource, "fare") == {"Full": 80, "Reduced": 40, "Saver": 25}
    job.ctl.update(resource, method="emsr-b")
    job.settle()
    assert theatre.everything()["subevents"] == before


def test_a_price_that_the_organiser_edits_is_their_new_going_price(theatre, follow):
    date, resource = theatre.add_date(names=["Full"]), theatre.resource()
    job = follow(theatre)
    first = price(job, resource)["Full"]
    theatre.patch(
        f"subevents/{date}/", item_price_overrides=[{"item": theatre.items["Full"], "price": "120.00"}]
    )
    job.settle()
    assert job.classes(resource, "fare") == {"Full": 120}
    assert theatre.date_prices(date)["Full"] == pytest.approx(2 * first, rel=0.02)
    job.ctl.detach_pretix()
    assert theatre.date_prices(date) == {"Full": 120}


@pytest.mark.parametrize("series", [True, False])
def test_variations_are_limited_and_priced_and_detaching_leaves_no_trace(open_theatre, follow, series):
    theatre = open_theatre(series=series)
    kinds = [{"value": {"en": "Adult"}}, {"value": {"en": "Child"}, "default_price": "10.00"}]
    adult, child = (each["id"] for each in theatre.add_item("Box", "50.00", variations=kinds)["variations"])
    date = (
        theatre.post(
            "subevents/", name={"en": "x"}, date_from=evening(30).isoformat(), active=True, meta_data={}
        )["id"]
        if series
        else None
    )
    theatre.add_quota(date, 5, ["Full", "Box"], variations=[adult, child])
    before, job, resource = theatre.everything(), follow(theatre), theatre.resource(30)
    assert job.classes(resource, "fare") == {"Full": 60, "Box / Adult": 50, "Box / Child": 10}
    job.expect(resource, **{"Full": 0, "Box / Adult": 4})
    job.settle()
    assert [bool(theatre.order(date, "Box", variation=each)) for each in (child, child, adult)] == [
        True,
        False,
        True,
    ]
    price(job, resource)
    job.restart()
    job.settle()
    assert job.classes(resource, "fare") == {"Full": 60, "Box / Adult": 50, "Box / Child": 10}
    assert job.ctl.detach_pretix()["prices_restored"] == 3
    assert theatre.everything() == before


def test_a_detached_shop_is_followed_but_not_written_until_it_is_attached(theatre, follow, database_url):
    limited, _ = theatre.add_date(10), theatre.add_date(11)
    before, job = theatre.everything(), follow(theatre, database_url)
    price(job, theatre.resource(11))
    done = bookctl("--config", job.config, "pretix", "detach").stdout
    assert done.startswith(f"Removed 2 quotas and put back {len(PRICES)} prices.\n")
    assert job.ctl.detach_pretix() == {"quotas_removed": 0, "prices_restored": 0}
    theatre.order(limited, "Full")
    job.settle()
    assert (theatre.everything(), job.ctl.show(theatre.resource(10))["sold"]) == (before, 1)
    status = bookctl_json("--config", job.config, "pretix", "status")
    assert (status["mode"], status["events"][0]["quotas"], status["events"][0]["prices"]) == (
        "detached",
        0,
        0,
    )
    bookctl("--config", job.config, "pretix", "attach")
    job.settle()
    assert len(theatre.ours(limited)) == 2


def test_shadow_mode_writes_nothing_and_says_what_an_earlier_run_left(theatre, follow):
    theatre.order(theatre.add_date(), "Full")
    before, shadow = theatre.everything(), follow(theatre, more="shadow = true")
    price(shadow, theatre.resource())
    assert (theatre.everything(), shadow.alerts()) == (before, {})
    follow(theatre)
    shadow.settle()
    assert "bookctl pretix detach" in shadow.alerts()["pretix_left_alone"]


def test_doctor_reads_the_shop_and_names_what_is_left_alone(theatre, follow):
    theatre.add_date(10)
    theatre.add_date(11, size=None)
    config = follow(theatre, settle=False, events=[theatre.slug, "misspelt"]).config
    said = bookctl("--config", config, "doctor", code=1).stdout
    assert "1 of 2 dates to come can be controlled" in said
    assert f"left alone on {evening(11):%Y-%m-%d %H:%M}: the quota 'Hall' is unlimited" in said
    assert "misspelt/ with 403" in said
    assert "may not change" not in said
    assert theatre.settings["token"] not in said
