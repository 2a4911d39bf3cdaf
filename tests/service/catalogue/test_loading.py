from datetime import timedelta

import pytest

from controller import InvalidInput, NotFound
from tests.support import DEPARTS, START, available, certain, column, fixed, inventory, kinds, limits


def curve(*points, name="c"):
    return [{"curve": name, "days_before": days, "share_to_come": share} for days, share in points]


def to_come(ctl):
    return ctl.reoptimize("R")["classes"][0]["to_come"]


def test_loading_the_same_file_again_changes_nothing(stored, clock):
    tables = {"inventory": certain(curve="c"), "curves": curve((100, 1), (0, 0))}
    assert stored.load(**tables)["created"] == 1
    journal = kinds(stored)
    clock.advance(days=50)
    assert stored.load(**tables)["unchanged"] == 1
    assert kinds(stored) == journal
    assert to_come(stored) == 6


def test_a_load_is_all_or_nothing(stored):
    stored.load(fixed([5, 5]))
    stored.book("a", "R", "2")
    journal = kinds(stored)
    with pytest.raises(InvalidInput, match="row 2, class: class '2' has 1 sold"):
        stored.load(fixed([9], resource="New") + fixed([5]), curves=curve((1, 1)))
    assert ([resource["id"] for resource in stored.resources()], kinds(stored)) == (["R"], journal)


def test_cutting_capacity_below_what_is_sold_warns_and_drops_no_booking(stored):
    stored.load(certain(protect=0))
    stored.book("a", "R", "2", quantity=15)
    (warning,) = stored.load(certain(capacity=10, protect=0))["warnings"]
    assert "15 sold against a capacity of 10" in warning
    assert (stored.show("R")["sold"], stored.booking("a")["remaining"], available(stored)) == (15, 15, [0, 0])
    stored.cancel("a", quantity=5, id="c1")
    assert stored.book("b", "R", "1")["reason"] == "sold_out"
    stored.cancel("a", quantity=2, id="c2")
    assert available(stored) == [2, 2]
    assert stored.verify()["ok"]


def test_new_fares_rerank_the_classes_and_sales_stay_with_theirs(ctl):
    ctl.load(inventory(20, [200, 100], mean=[12, 4], sd=0))
    ctl.book("a", "R", "2", quantity=3)
    shown = ctl.update("R", classes=[{"class": "1"}, {"class": "2", "fare": 300}])
    assert (column(shown, "class"), column(shown, "sold"), column(shown, "available")) == (
        ["2", "1"],
        [3, 0],
        [17, 13],
    )
    assert shown["revenue"] == 300


def test_an_absent_column_keeps_its_value_and_an_empty_cell_restores_the_default(ctl):
    ctl.load(certain(nesting="theft"))
    ctl.load([{"resource": "R", "capacity": 30}])
    assert (ctl.show("R")["nesting"], limits(ctl)) == ("theft", [30, 18])
    ctl.load([{"resource": "R", "capacity": 30, "nesting": ""}])
    assert ctl.show("R")["nesting"] == "standard"


def test_a_delayed_departure_goes_back_on_sale(ctl, clock):
    ctl.load(fixed([5]))
    clock.now = DEPARTS
    ctl.run_due()
    ctl.update("R", departs_at=DEPARTS + timedelta(hours=3))
    assert ctl.book("a", "R")["decision"] == "accepted"
    assert ctl.verify()["ok"]


def test_mean_and_variance_shrink_by_the_curve(ctl, clock):
    ctl.load(
        inventory(99, [200, 100], mean=40, sd=10, curve="c"),
        curves=curve((200, 1), (100, 0.8), (20, 0.4), (0, 0)),
    )
    clock.advance(days=40)
    ctl.reoptimize("R")
    inputs = list(ctl.history())[-1]["data"]["classes"][0]
    assert (inputs["mean"], inputs["sd"] ** 2) == pytest.approx((40 * 0.6 / 0.8, 100 * 0.6 / 0.8))


@pytest.mark.parametrize(
    ("points", "days_on", "expected"),
    [
        ([(10, 1), (0, 0)], 50, 12),
        ([(100, 1), (50, 0.5)], 75, 3),
        ([(200, 1), (150, 0)], 0, 0),
        ([(100, 1), (0, 0.5)], 50, 9),
    ],
)
def test_the_ends_of_a_curve(ctl, clock, points, days_on, expected):
    ctl.load(certain(curve="c"), curves=curve(*points))
    clock.advance(days=days_on)
    assert to_come(ctl) == expected


@pytest.mark.parametrize(("days_ago", "expected"), [(100, 6), (-10, 12)])
def test_as_of_dates_a_forecast(ctl, days_ago, expected):
    ctl.load(certain(as_of=START - timedelta(days=days_ago)))
    assert to_come(ctl) == expected


def test_a_new_forecast_is_the_demand_to_come_from_now(ctl, clock):
    ctl.load(certain())
    clock.advance(days=50)
    assert column(ctl.set_forecast("R", [{"class": "1", "mean": 10, "sd": 0}]), "to_come") == [10, 25]


def test_a_changed_curve_moves_the_limits_of_resources_outside_the_file(stored, clock):
    stored.load(certain(curve="c"), curves=curve((100, 1), (0, 0)))
    clock.advance(days=50)
    stored.load(fixed([5], resource="Other"), curves=curve((100, 1), (50, 0.25), (0, 0)))
    assert limits(stored) == [20, 17]
    assert stored.verify()["ok"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (certain(curve=["", "nope"]), "row 2, curve: no curve 'nope'"),
        (
            inventory(5, [9, 8], method="fixed", limit=[5, None]),
            "row 2, limit: is required by the method 'fixed'",
        ),
        (inventory(5, [9, None]), "row 2, fare: is required"),
        (inventory(5, [9], sd=3), "row 1, mean: is required where sd is given"),
        (inventory(5, [9], method="emsrb"), "row 1, method: .* did you mean 'emsr-b'"),
        (inventory(5, [9], "A+B"), "row 1, resource: must not contain '\\+'"),
        (inventory(5, [9]) * 2, "row 2, class: '1' of 'R' is also in row 1"),
        (inventory(5, [9]) + inventory(6, [9, 8])[1:], "row 2, capacity: differs"),
        (inventory(5, range(101)), "row 101, class: a resource has at most 100"),
        (inventory(2.5, [9]), "row 1, capacity: must be a whole number"),
        (inventory(10**7, [9]), "row 1, capacity: must be at most 1,000,000"),
        (inventory(5, [9], departs_at="03/01/2027"), "row 1, departs_at: .* is ambiguous"),
        ([], "has no resources"),
    ],
)
def test_bad_inventory_is_refused_by_row_and_column(ctl, rows, message):
    with pytest.raises(InvalidInput, match=message):
        ctl.load(rows)
    assert kinds(ctl) == []


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(10, 0.5), (5, 0.7)], "row 2, share_to_come: rises towards departure"),
        ([(10, 1), (10, 0.7)], "row 2, days_before: 10 is given twice"),
        ([(10, 70)], "row 1, share_to_come: must be at most 1"),
        ([(day, 1) for day in range(1002)], "row 1001, days_before: a curve has at most 1,000 points"),
    ],
)
def test_bad_curves_are_refused(ctl, points, message):
    with pytest.raises(InvalidInput, match=message):
        ctl.load(certain(), curves=curve(*points))


def test_inputs_that_go_unused_or_are_wanting_get_a_warning(ctl):
    warnings = ctl.load(inventory(5, [9, 8], limit=[5, 2], notes="x"))["warnings"]
    assert ["'notes'" in warnings[0], "no forecast for 1" in warnings[1], "'fixed'" in warnings[2]] == [
        True
    ] * 3


def test_a_forecast_needs_its_resource_and_class(ctl):
    with pytest.raises(NotFound):
        ctl.set_forecast("R", [{"class": "1", "mean": 1}])
    ctl.load(certain())
    with pytest.raises(InvalidInput, match="is not one of 1, 2"):
        ctl.set_forecast("R", [{"class": "9", "mean": 1}])


def test_resources_are_listed_past_a_page_and_by_series(stored):
    ids = [f"{series}{n}:2027-04-11" for series in "aB" for n in range(260)]
    stored.load([row for key in ids for row in fixed([5], resource=key)])
    assert [resource["id"] for resource in stored.resources()] == sorted(ids)
    assert [resource["id"] for resource in stored.resources(series="a7")] == ["a7:2027-04-11"]


def test_a_class_left_out_is_removed_with_a_warning(ctl):
    ctl.load(certain())
    assert ctl.load(certain()[1:])["warnings"] == ["R: the classes left out were removed: 1"]


def test_an_sd_or_a_time_alone_amends_the_forecast(ctl):
    ctl.load(certain())
    shown = ctl.update(
        "R", classes=[{"class": "1", "as_of": START - timedelta(days=100)}, {"class": "2", "sd": None}]
    )
    assert (column(shown, "to_come"), column(shown, "sd")) == ([6, 50], [0, None])
