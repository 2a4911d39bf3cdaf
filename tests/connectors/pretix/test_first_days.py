"""What an organiser meets with nothing but the four settings, and when they bring forecasts or limits of their own."""

from datetime import timedelta
from pathlib import Path

import pytest

from controller.connectors.pretix import checks
from tests.connectors.pretix.theatre import evening
from tests.support import bookctl


def warnings(job):
    return " ".join(job.ctl.pretix_status()["events"][0]["warnings"])


def load(job, text):
    Path("own.csv").write_text(text)
    job.ctl.load("own.csv")


def test_past_orders_alone_close_the_cheap_ticket_of_a_new_play_too(imitation, theatre, open_theatre, follow):
    """Each past date sold 6 Full in its last days, so about 6 of the 20 places are kept for them."""
    if imitation.url != theatre.settings["url"]:
        pytest.skip("a real pretix cannot backdate an order")
    for days in range(-24, -3, 2):
        date = theatre.add_date(days, size=20)
        for name, lead in [("Saver", 20)] * 4 + [("Full", 2)] * 3:
            code = theatre.order(date, name, name)["code"]
            placed = evening(days) - timedelta(days=lead)
            imitation.tables[theatre.slug, "orders"][code]["datetime"] = placed.isoformat()
    date = theatre.add_date(size=20)
    new, unlike = open_theatre(), open_theatre()
    first_night = new.add_date(size=20)
    assert new.order(first_night, "Saver")
    unlike.add_item("Box", "90.00")
    unlike.add_date(names=["Box"])
    job = follow(theatre, events=[theatre.slug, new.slug, unlike.slug])
    assert 12 <= len(theatre.sell_out(date, "Saver")) <= 15
    assert 12 <= 1 + len(new.sell_out(first_night, "Saver")) <= 15
    assert theatre.order(date, "Full")
    assert [len(each["warnings"]) for each in job.ctl.pretix_status()["events"]] == [0, 0, 1]


def test_a_single_event_is_said_to_have_no_forecast_until_one_is_loaded(open_theatre, follow):
    theatre = open_theatre(series=False)
    theatre.add_quota(None, 10, ["Full", "Saver"])
    job, resource = follow(theatre), theatre.resource(30)
    assert f"no forecast for {resource}" in warnings(job)
    assert "timetable" not in bookctl("--config", job.config, "series", "show", theatre.slug).stdout
    load(job, f"resource,capacity,class,fare,mean,sd\n{resource},10,Full,60,4,0\n{resource},10,Saver,25,20,0")
    job.settle()
    assert (warnings(job), theatre.ours(None)) == ("", [(6, "Saver")])


def test_a_zone_that_differs_only_in_summer_is_pointed_out(theatre, follow):
    theatre.patch("", timezone="Europe/London")
    theatre.add_date()
    job = follow(theatre)
    assert "Europe/London" in warnings(job)
    assert 'set timezone = "Europe/London"' in str(list(checks.examine(job.service.settings)))


def test_sales_of_a_class_that_was_left_out_of_fixed_limits_come_right_once_it_has_one(theatre, follow):
    date, resource = theatre.add_date(names=["Full", "Saver"]), theatre.resource()
    job = follow(theatre, settle=False)
    rows = f"resource,capacity,method,class,fare,limit\n{resource},10,fixed,Full,60,10\n"
    load(job, rows + f"{resource},10,fixed,Cheap,25,3")
    theatre.order(date, "Saver", "Saver")
    job.settle()
    assert (set(job.alerts()), job.ctl.show(resource)["sold"]) == ({"pretix_left_alone"}, 2)
    load(job, rows + f"{resource},10,fixed,Cheap,25,3\n{resource},10,fixed,Saver,25,3")
    job.settle()
    job.settle()
    assert (job.classes(resource), job.alerts()) == ({"Full": 0, "Saver": 2}, {})
    assert len(theatre.sell_out(date, "Saver")) == 1


def test_orders_are_followed_although_the_series_refuses_a_new_product(theatre, follow):
    date = theatre.add_date(names=["Full", "Saver"])
    job = follow(theatre)
    job.ctl.set_series(
        theatre.slug,
        method="fixed",
        classes=[{"class": "Full", "fare": 60}, {"class": "Saver", "fare": 25, "limit": 3}],
    )
    theatre.patch(f"quotas/{theatre.halls[date]}/", items=list(theatre.items.values()))
    theatre.order(date, "Full")
    job.settle()
    assert job.ctl.show(theatre.resource())["sold"] == 1
    assert "'Reduced', limit" in warnings(job)


def test_the_forecaster_is_told_of_a_matinee_that_is_added_later_and_remembers_it(theatre, follow):
    theatre.add_date(10)
    job = follow(theatre)
    matinee = theatre.add_date(date_from=(evening(10) - timedelta(hours=5)).isoformat())
    job.settle()
    theatre.send("DELETE", f"subevents/{matinee}/")
    theatre.patch(f"items/{theatre.items['Full']}/", default_price="70.00")
    job.settle()
    assert job.ctl.show_series(theatre.slug)["definition"]["times"] == ["14:30", "19:30"]
