"""A price of ours is never taken for the organiser's, however it travels."""

import pytest

from tests.connectors.pretix.test_prices import price

pytestmark = pytest.mark.slow


def one_night(theatre, series):
    """Put Full on sale, and return the path of the form that has its price, and that form's fields."""
    if series:
        date = theatre.add_date(30, names=["Full"], comment="Press night.\r\nNo latecomers.")
        return f"subevents/{date}/", ("item_price_overrides", "comment")
    theatre.add_quota(None, 10, ["Full"])
    return f"items/{theatre.items['Full']}/", ("default_price",)


def form(theatre, path, *fields):
    found = theatre.send("GET", path)
    return {name: found[name] for name in fields}


def test_a_copied_date_keeps_the_going_price_of_its_original(theatre, follow):
    own = [{"item": theatre.items["Full"], "price": "80.00"}]
    date = theatre.add_date(names=["Full", "Saver"], item_price_overrides=own, comment="")
    job = follow(theatre)
    assert price(job, theatre.resource())["Saver"] > 25
    copied = form(theatre, f"subevents/{date}/", "item_price_overrides", "comment")
    copy = theatre.add_date(11, names=["Full", "Saver"], **copied)
    job.settle()
    assert job.classes(theatre.resource(11), "fare") == {"Full": 80, "Saver": 25}
    assert theatre.date_prices(copy) == {"Full": 80}
    job.ctl.detach_pretix()
    assert [each["comment"] for each in theatre.listed("subevents")] == ["", None]


@pytest.mark.parametrize("series", [True, False])
def test_a_form_that_was_left_open_does_not_make_our_old_price_theirs(open_theatre, follow, series):
    theatre = open_theatre(series=series)
    path, fields = one_night(theatre, series)
    before, job, resource = theatre.everything(), follow(theatre), theatre.resource(30)
    price(job, resource)
    opened = form(theatre, path, *fields)
    job.expect(resource, Full=30)
    job.settle()
    newer = form(theatre, path, *fields)
    theatre.patch(path, **opened)
    job.settle()
    assert job.classes(resource, "fare") == {"Full": 60}
    assert form(theatre, path, *fields) == newer != opened
    job.ctl.detach_pretix()
    assert theatre.everything() == before


@pytest.mark.parametrize("series", [True, False])
def test_two_databases_do_not_mark_up_each_others_prices(open_theatre, follow, tmp_path, series):
    theatre = open_theatre(series=series)
    one_night(theatre, series)
    before, first, resource = theatre.everything(), follow(theatre), theatre.resource(30)
    price(first, resource)
    second = follow(theatre, f"sqlite:///{tmp_path / 'second.db'}")
    second.ctl.update(resource, method="price")
    second.expect(resource, Full=30)
    for job in (second, first) * 4:
        job.settle()
        assert job.classes(resource, "fare") == {"Full": 60}
    assert "only one database" in first.alerts()["pretix_not_written"]
    first.restart()
    first.poll()
    assert "only one database" in first.alerts()["pretix_not_written"]
    follow(theatre, f"sqlite:///{tmp_path / 'third.db'}", settle=False).ctl.detach_pretix()
    assert theatre.everything() == before


def test_a_new_database_knows_our_price_although_its_product_was_renamed(open_theatre, follow, tmp_path):
    theatre = open_theatre(series=False)
    path, _ = one_night(theatre, series=False)
    price(follow(theatre), theatre.resource(30))
    theatre.patch(path, name={"en": "Stalls"})
    new = follow(theatre, f"sqlite:///{tmp_path / 'new.db'}")
    assert new.classes(theatre.resource(30), "fare") == {"Stalls": 60}
    assert form(theatre, path, "default_price") == {"default_price": "60.00"}


def test_our_price_is_known_although_its_label_is_deleted(theatre, follow):
    path, _ = one_night(theatre, series=True)
    job = follow(theatre)
    price(job, theatre.resource(30))
    theatre.patch(path, comment="Gala.")
    job.settle()
    assert form(theatre, path, "comment")["comment"].startswith("Gala.\nbookctl: Full costs ")
    job.ctl.detach_pretix()
    assert form(theatre, path, "comment", "item_price_overrides") == {
        "comment": "Gala.",
        "item_price_overrides": [],
    }


def test_offers_in_a_currency_without_decimals_are_what_the_shop_asks(open_theatre, follow):
    theatre = open_theatre(currency="JPY")
    date = theatre.add_date()
    offers = price(follow(theatre), theatre.resource())
    assert theatre.date_prices(date) == offers
    assert all(each == round(each) for each in offers.values())


def test_a_buyer_who_may_choose_the_price_keeps_the_organisers_minimum(theatre, follow):
    theatre.patch(f"items/{theatre.items['Saver']}/", free_price=True)
    date, job = theatre.add_date(), follow(theatre)
    price(job, theatre.resource())
    assert set(theatre.date_prices(date)) == {"Full", "Reduced"}
    assert job.left_alone() == ["'Saver' lets the buyer choose the price, so it gets none"]
