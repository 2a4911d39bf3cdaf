"""A series' definition: what its dates take from it, and what they keep as their own."""

from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pytest

from controller import Controller, InvalidInput, NotFound
from controller.inventory.commands import Define
from controller.inventory.model.definition import ResourceChange
from controller.inventory.model.learned_forecast import Learned, SeriesTemplate
from controller.inventory.model.units import MONEY_SCALE
from controller.service.forecasts import series_update
from tests.support import bookctl, bookctl_json, column, during_the_solve, sql, write_csv

FARES = [{"class": "Y", "fare": 100}, {"class": "Q", "fare": 60}]


@pytest.fixture(autouse=True)
def today(clock):
    clock.now = datetime(2030, 6, 1, 9, tzinfo=UTC)  # A Saturday.


@pytest.fixture
def refreshed(sqlite_url, clock):
    """Refreshes every series in a process that has these settings."""

    def refresh(text):
        Path("s.toml").write_text(text)
        with Controller(sqlite_url, config="s.toml", clock=clock) as configured:
            return configured.learn()

    return refresh


@pytest.fixture
def ferry(ctl):
    ctl.set_series("F", capacity=50, times=["23:00"], classes=FARES, horizon_days=4)
    yield ctl
    assert ctl.verify()["differences"] == []


def sailings(days):
    return [
        {
            "resource": f"F:2030-06-{day:02}",
            "capacity": 50,
            "departs_at": f"2030-06-{day:02}T23:00",
            "mean": 20,
        }
        | fare
        for day in days
        for fare in FARES
    ]


def terms(ctl, resource):
    shown = ctl.show(resource)
    return shown["departs_at"][5:16], shown["capacity"], column(shown, "fare")


def on(ctl, day):
    """The time of each of a date's departures, by the rest of its id."""
    found = ctl.resources(from_date=f"2030-06-{day:02}", to_date=f"2030-06-{day:02}")
    return {each["id"][12:]: each["departs_at"][11:16] for each in found}


class TestWithSettingsAlone:
    def test_a_walk_in_after_midnight_has_the_night_that_has_begun(self, ctl, clock, refreshed):
        refreshed('timezone = "UTC"\n[series.Room]\ncapacity = 2\nhorizon_days = 2\nsells_until = "06:00"')
        clock.now = datetime(2030, 6, 2, 1, 30, tzinfo=UTC)
        ctl.run_due()
        ctl.learn()
        tonight = {"series": "Room", "first_night": "2030-06-01", "price": 90}
        assert ctl.book("walk-in", **tonight)["decision"] == "accepted"
        listed = ctl.resources(from_date="2030-06-01", to_date="2030-06-01")
        assert [(night["id"], night["sold"]) for night in listed] == [("Room:2030-06-01", 1)]
        clock.now = datetime(2030, 6, 2, 6, tzinfo=UTC)
        assert ctl.book("late", **tonight)["reason"] == "departed"

    @pytest.mark.parametrize("is_edited_first", [True, False])
    def test_a_delay_past_midnight_and_a_cut_stand(self, ctl, refreshed, is_edited_first):
        ctl.load(sailings(range(7, 11)))
        settings = "[series.F]\ncapacity = 50\nhorizon_days = 11"
        if not is_edited_first:
            refreshed(settings)
        ctl.update(
            "F:2030-06-10",
            departs_at="2030-06-11T00:40",
            capacity=30,
            classes=[FARES[0], FARES[1] | {"fare": 45}],
        )
        refreshed(settings)
        assert terms(ctl, "F:2030-06-10") == ("06-11T00:40", 30, [100, 45])
        assert terms(ctl, "F:2030-06-11") == ("06-11T23:00", 50, [100, 60])
        assert ctl.book("party", "F:2030-06-10", "Y", quantity=31)["decision"] == "rejected"

    def test_new_departures_follow_the_series_and_not_the_last(self, ctl, clock, refreshed):
        ctl.load(sailings([1, 2]))
        ctl.update("F:2030-06-02", departs_at="2030-06-02T21:00", classes=[FARES[0], FARES[1] | {"fare": 9}])
        refreshed("[series.F]\ncapacity = 50\nhorizon_days = 2")
        assert terms(ctl, "F:2030-06-03") == ("06-03T23:00", 50, [100, 60])
        ctl.update("F:2030-06-03", departs_at="2030-06-03T21:00", classes=[FARES[0], FARES[1] | {"fare": 9}])
        clock.advance(days=1)
        ctl.learn()
        assert terms(ctl, "F:2030-06-04") == ("06-04T23:00", 50, [100, 60])

    def test_a_setting_changes_only_its_field(self, ctl, refreshed):
        table = "[series.Room]\ncapacity = 10\nhorizon_days = 2\n"
        refreshed(table + "denied_cost = 200")
        ctl.update("Room:2030-06-02", capacity=6)
        for line, cost in (("denied_cost = 300", 300), ("", None)):
            refreshed(table + line)
            nights = [ctl.show(f"Room:2030-06-0{day}") for day in (2, 3)]
            assert [(each["capacity"], each["denied_cost"]) for each in nights] == [(6, cost), (10, cost)]

    def test_an_unchanged_file_or_none_undoes_nothing(self, ctl, refreshed):
        settings = 'timezone = "Asia/Tokyo"\n[series.F]\ncapacity = 50\ntimes = ["23:00"]\nhorizon_days = '
        refreshed(settings + "2")
        ctl.set_series("F", capacity=40)
        refreshed(settings + "3")
        ctl.learn()
        assert terms(ctl, "F:2030-06-04")[:2] == ("06-04T14:00", 40)
        entries = [each["data"] for each in ctl.history() if each["event"] == "series"]
        assert [each["author"] == "settings" for each in entries] == [True, False, True]

    def test_loaded_nights_close_as_loaded_until_the_series_names_an_hour(self, ctl, refreshed):
        ctl.load([{"resource": "Room:2030-06-02", "capacity": 8, "departs_at": "2030-06-02T23:00"}])
        refreshed("[series.Room]\ncapacity = 10\nhorizon_days = 2")
        assert terms(ctl, "Room:2030-06-02") == ("06-02T23:00", 8, [])
        refreshed("[series.Room]\ncapacity = 10\nhorizon_days = 2\nsells_until = 06:00:00")
        assert terms(ctl, "Room:2030-06-02") == ("06-03T06:00", 8, [])

    def test_nights_loaded_to_sell_until_morning_set_the_pattern(self, ctl, refreshed):
        ctl.load(
            [{"resource": "Room:2030-06-01", "capacity": 8, "departs_at": "2030-06-02T05:00"} | FARES[0]]
        )
        refreshed("[series.Room]\ncapacity = 8\nhorizon_days = 1")
        assert terms(ctl, "Room:2030-06-02") == ("06-03T05:00", 8, [100])

    def test_dates_opened_before_series_had_definitions_keep_their_edits(self, ctl, refreshed):
        nights = [f"Room:2030-06-0{day}" for day in (1, 2, 3, 4)]
        for night in nights:
            ctl.update(night, capacity=10, departs_at=f"{night[5:]}T23:59:59")
            learned = Learned(0, template=SeriesTemplate(10, 200 * MONEY_SCALE))
            change = ResourceChange(night, {"learned": learned, "denied_cost": 200 * MONEY_SCALE})
            ctl._service.answer(Define(change, 0))
        for night in nights[:2]:
            ctl.update(night, capacity=6)
        ctl.remove(nights[3])
        refreshed("[series.Room]\ncapacity = 12\nhorizon_days = 4")
        shown = list(ctl.resources(to_date="2030-06-04"))
        assert [(each["capacity"], each["denied_cost"]) for each in shown] == [
            (6, None),
            (6, None),
            (12, None),
        ]


class TestOwnFields:
    def test_they_stand_when_the_series_passes_through_their_value(self, ferry):
        ferry.update("F:2030-06-02", capacity=30, classes=[FARES[0], FARES[1] | {"fare": 45}])
        ferry.set_series("F", capacity=30)
        dearer = [{"class": "Y", "fare": 120}, {"class": "Q", "fare": 70}]
        result = ferry.set_series("F", capacity=60, classes=dearer, times=["22:00"])
        assert result["own_fields"] == {"F:2030-06-02": ["capacity", "classes.Q.fare"]}
        assert terms(ferry, "F:2030-06-02") == ("06-02T22:00", 30, [120, 45])
        ferry.reset_date("F:2030-06-02", ["classes.Q.fare"])
        assert terms(ferry, "F:2030-06-02") == ("06-02T22:00", 30, [120, 70])
        with pytest.raises(InvalidInput, match=r"'nesting' is not one .* it has capacity"):
            ferry.reset_date("F:2030-06-02", ["nesting"])
        assert ferry.reset_date("F:2030-06-02")["own_fields"] == {}
        assert ferry.show("F:2030-06-02")["capacity"] == 60

    def test_a_class_that_a_date_added_dropped_or_sold_stays_so(self, ferry):
        ferry.update("F:2030-06-02", classes=[{"class": "Q"}, {"class": "V", "fare": 20}])
        ferry.book("b", "F:2030-06-03", "Q")
        result = ferry.set_series("F", classes=[{"class": "Y"}, {"class": "M", "fare": 80}])
        assert [column(ferry.show(f"F:2030-06-0{day}"), "class") for day in (2, 3, 4)] == [
            ["M", "V"],
            ["Y", "M", "Q"],
            ["Y", "M"],
        ]
        assert result["warnings"][0].startswith("F:2030-06-03 keeps the class Q")

    def test_an_edit_made_while_the_series_is_solved_stands(self, ferry, monkeypatch):
        during_the_solve(
            monkeypatch,
            series_update,
            "ImportedBookings",
            lambda: ferry.update("F:2030-06-02", capacity=30),
        )
        ferry.set_series("F", capacity=60)
        assert [each["capacity"] for each in ferry.resources()] == [60, 30, 60, 60, 60]

    def test_a_refresh_does_not_undo_a_change_made_while_it_is_solved(self, ferry, monkeypatch):
        during_the_solve(
            monkeypatch, series_update, "ImportedBookings", lambda: ferry.set_series("F", capacity=30)
        )
        ferry.learn()
        assert {each["capacity"] for each in ferry.resources()} == {30}


class TestTimetable:
    def test_dropped_dates_go_unless_they_have_sold(self, ferry):
        ferry.book("b", "F:2030-06-03", "Y")
        result = ferry.set_series("F", weekdays=["Saturday", "sun"])
        assert (result["removed"], result["kept"]) == (["F:2030-06-04", "F:2030-06-05"], ["F:2030-06-03"])
        assert result["off_timetable"] == ["F:2030-06-03"]
        assert ferry.set_series("F", weekdays=None)["opened"] == 2

    def test_a_removed_or_withdrawn_date_is_not_reopened(self, ferry):
        ferry.remove("F:2030-06-02")
        ferry.withdraw("F:2030-06-03", reason="storm")
        ferry.learn()
        result = ferry.set_series("F", times=["08:00", "23:00"])
        assert on(ferry, 3) == {"": "23:00", "T08:00": "08:00"}
        assert ferry.book("b", "F:2030-06-03", "Y")["decision"] == "rejected"
        assert (on(ferry, 2), result["not_reopened"]) == ({"T08:00": "08:00"}, ["F:2030-06-02"])
        ferry.reset_date("F:2030-06-02")
        assert on(ferry, 2) == {"T08:00": "08:00", "T23:00": "23:00"}

    def test_between_one_and_several_no_departure_is_sold_twice(self, ferry):
        ferry.book("b", "F:2030-06-02", "Y")
        ferry.update("F:2030-06-03", departs_at="2030-06-04T05:00")
        assert ferry.set_series("F", times=["08:00", "22:00"])["retimed"] == ["F:2030-06-02"]
        ferry.learn()
        assert [on(ferry, day) for day in (2, 3, 4)] == [
            {"": "22:00", "T08:00": "08:00"},
            {"": "05:00", "T08:00": "08:00"},
            {"T08:00": "08:00", "T22:00": "22:00"},
        ]
        ferry.book("c", "F:2030-06-04T22:00", "Y")
        ferry.set_series("F", times=["22:00"])
        ferry.learn()
        assert [on(ferry, day) for day in (2, 4, 5)] == [{"": "22:00"}, {"T22:00": "22:00"}, {"": "22:00"}]

    def test_a_time_hours_away_is_another_departure(self, ferry):
        ferry.set_series("F", times=["08:00", "12:00"])
        ferry.book("b", "F:2030-06-02T12:00", "Y")
        assert ferry.set_series("F", times=["08:00", "20:00"])["kept"] == ["F:2030-06-02T12:00"]
        assert list(on(ferry, 2).values()) == ["08:00", "12:00", "20:00"]

    def test_a_date_that_has_left_or_moved_far_is_not_opened_again(self, ferry, clock):
        ferry.update("F:2030-06-03", departs_at="2030-06-20T10:00")
        ferry.set_series("F", times=["10:00"])
        clock.advance(hours=2)
        assert ferry.set_series("F", times=["20:00"])["opened"] == 0
        assert [terms(ferry, f"F:2030-06-0{day}")[0] for day in (1, 3)] == ["06-01T10:00", "06-20T10:00"]

    def test_seasons_build_on_each_other(self, ferry):
        ferry.set_series("F", from_date="2030-06-03", capacity=80, nesting="theft")
        ferry.set_series("F", from_date="2030-06-04", weekdays=[])
        ferry.set_series("F", from_date="2030-06-05", weekdays=None, nesting=None)
        assert "a season has its own" in ferry.set_series("F", capacity=40)["warnings"][0]
        assert [(each["id"][-1], each["capacity"], each["nesting"]) for each in ferry.resources()] == [
            ("1", 40, "standard"),
            ("2", 40, "standard"),
            ("3", 80, "theft"),
            ("5", 80, "standard"),
        ]

    @pytest.mark.parametrize(
        ("eve", "leaves"),
        [
            ("2030-03-30", ["03-30T01:30", "03-31T01:30", "04-01T00:30"]),
            ("2030-10-26", ["10-26T00:30", "10-27T00:30", "10-28T01:30"]),
        ],
    )
    def test_a_time_that_the_clocks_skip_or_repeat_runs_once(self, ctl, clock, eve, leaves):
        clock.now = datetime.fromisoformat(f"{eve}T00:00Z")
        ctl.set_series(
            "N", capacity=5, times=["02:30"], classes=FARES, horizon_days=2, timezone="Europe/Berlin"
        )
        assert [each["departs_at"][5:16] for each in ctl.resources()] == leaves

    def test_nights_that_become_departures_leave_their_network(self, ctl):
        ctl.set_series("F", capacity=5, horizon_days=1)
        ctl.set_series("F", times=["23:00"], classes=FARES)
        assert {each["method"] for each in ctl.resources()} == {"emsr-b"}


def sailed(times, price=60):
    """Four weeks of departures, where `times` has the units that each sells."""
    days = [date(2030, 5, 31) - timedelta(days=n) for n in range(28)]
    return [
        {"booking": f"{day}{at}", "series": "F", "booked_at": f"{day}T01:00", "starts_at": f"{day}T{at}"}
        | {"class": "Q", "quantity": units, "price": price, "status": "stayed"}
        for day in days
        for at, units in times.items()
    ]


def test_each_departure_of_a_day_is_forecast_from_its_own_time(ctl):
    ctl.import_history(sailed({"08:00": 30, "17:00": 10}))
    assert ctl.set_series("F", capacity=50, horizon_days=3)["definition"]["times"] == ["08:00", "17:00"]
    means = [ctl.show(f"F:2030-06-03T{at}")["learned"]["demands"][0]["mean"] for at in ("08:00", "17:00")]
    assert means == pytest.approx([30, 10], rel=0.1)


def test_learned_fares_follow_prices_except_where_a_person_set_one(ctl):
    ctl.import_history(sailed({"08:00": 30}))
    ctl.set_series("F", capacity=50, horizon_days=3)
    ctl.update("F:2030-06-02", classes=[{"class": "Q", "fare": 45}])
    ctl.import_history(sailed({"08:00": 30}, price=70))
    assert [terms(ctl, f"F:2030-06-0{day}")[2] for day in (2, 3)] == [[45], [70]]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"capacity": None}, "capacity: is required"),
        ({"times": ["24:00"]}, "times.0: must be a time of day"),
        ({"times": ["8:00", "08:00"]}, "times: 08:00 is given twice"),
        ({"times": ["08:00"], "sells_until": "06:00"}, "sells_until: is for nights"),
        ({"weekdays": ["monkey"]}, "weekdays.0: must be one of mon"),
        ({"classes": [{"class": "V"}]}, "series 'F', class 'V', fare: is required"),
        (
            {"from_date": "2040-01-01", "method": "fixed"},
            "season from 2040-01-01, class 'Q', limit: is required",
        ),
        ({"from_date": "2040-01-01", "horizon_days": 9}, "horizon_days: is for the whole series"),
        ({"seasons": [{"from": "2031-01-01"}] * 2}, "seasons: 2031-01-01 is given twice"),
        ({"timezone": "Mars/Olympus"}, "timezone: .* is not an IANA time zone"),
        (
            {"times": [f"{hour}:00" for hour in range(20)], "horizon_days": 1001},
            "horizon_days: .* at most 1,000",
        ),
        ({"capcity": 3}, "capcity: is not a known field"),
    ],
)
def test_a_refusal_names_the_field_and_changes_nothing(ferry, fields, message):
    journal = list(ferry.history())
    with pytest.raises(InvalidInput, match=message):
        ferry.set_series("F", **fields)
    assert list(ferry.history()) == journal


def test_the_definition_is_stored_and_verified(stored, database_url):
    rates = [{"days_before": 30, "cancel_rate": 0.2}]
    given = {"capacity": 5, "classes": [{"class": "Y", "fare": 9.5, "cost": 1}], "cancel_rates": rates}
    given |= {"horizon_days": 1, "timezone": "UTC", "seasons": [{"from": "2030-06-02", "denied_cost": 30}]}
    stored.set_series("a/é", **given)
    assert stored.list_series() == [{"series": "a/é", "definition": given}]
    assert stored.set_series("a/é", **given)["updated"] == 0
    with pytest.raises(NotFound):
        stored.show_series("A/é")
    assert stored.verify()["differences"] == []
    sql(database_url, "UPDATE bookctl_series SET definition = REPLACE(definition, '9500000', '1')")
    assert stored.verify()["differences"][0].startswith("series 'a/é': definition is")


def test_a_new_series_borrows_however_many_others_have_no_history(ctl):
    ctl.import_history(sailed({"08:00": 30}))
    for number in range(12):
        ctl.set_series(f"A{number:02}", capacity=50, times=["23:00"], classes=FARES[1:], horizon_days=1)
    assert ctl.show("A11:2030-06-02")["learned"]["demands"][0]["mean"] == pytest.approx(30, rel=0.1)


def test_the_command_line_sets_from_flags_and_from_what_it_shows():
    flags = ["--capacity", 9, "--times", "8:00,17:30", "--class", "Y=45", "--field", "nesting=theft"]
    bookctl("series", "set", "F", *flags, "--horizon-days", 2, "--author", "ana")
    bookctl("series", "set", "F", "--from", "2999-01-01", "--weekdays", "none")
    shown = bookctl_json("series", "show", "F")["definition"]
    assert (shown["times"], shown["nesting"]) == (["08:00", "17:30"], "theft")
    Path("f.toml").write_text(bookctl("series", "show", "F", "--toml").stdout.replace('"F"', "G"))
    Path("f.json").write_text(bookctl("series", "show", "F", "--json").stdout)
    for name, file in (("G", "f.toml"), ("H", "f.json")):
        assert bookctl_json("series", "set", name, "--file", file)["definition"] == shown
    assert "no table for the series 'H'" in bookctl("series", "set", "H", "--file", "f.toml", code=2).stderr
    assert bookctl("series", "list").stdout.count("08:00, 17:30") == 3
    assert bookctl_json("history", "--limit", 1000)["events"][0]["data"]["author"] == "ana"


def test_over_http(sqlite_url, start_daemon):
    http = start_daemon(sqlite_url).http
    fields = {"capacity": 9, "times": ["12:00"], "classes": FARES, "horizon_days": 3}
    assert http.put("/v1/series/a%2Fb", json=fields, params={"author": "ana"}).json()["opened"] >= 3
    last = http.get("/v1/resources").json()["resources"][-1]["id"]
    http.put(f"/v1/resources/{last.replace('/', '%2F')}", json={"capacity": 4}).raise_for_status()
    assert http.get("/v1/series/a%2Fb").json()["own_fields"] == {last: ["capacity"]}
    assert http.post("/v1/series-resets", json={"resource": last}).json()["own_fields"] == {}
    assert http.get("/v1/series").json()["series"][0]["definition"] == fields | {"timezone": "UTC"}
    assert http.get("/v1/events").json()["events"][0]["data"]["author"] == "ana"
    assert http.get("/v1/series/none").status_code == 404
    assert http.put("/v1/series/a%2Fb", json={"times": ["noon"]}).status_code == 422


def test_a_backtest_follows_the_timetable_and_its_seasons():
    seasons = "seasons = [{ from = 2030-05-31, capacity = 20 }]"
    Path("s.toml").write_text(f"[series.F]\ncapacity = 30\nhorizon_days = 2\n{seasons}")
    past = write_csv("past.csv", sailed({"08:00": 30, "17:00": 10}))
    result = bookctl_json("backtest", past, "--from", "2030-05-30", "--config", "s.toml")
    assert (result["rejected"], result["revenue"], result["load_factor"]) == (
        1,
        (30 + 10 + 10) * 60,
        pytest.approx(0.5),
    )
