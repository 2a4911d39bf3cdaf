"""The rates file from the command line, over HTTP and in the console, with its job and its checks."""

import re
from contextlib import closing
from pathlib import Path

import pytest
from playwright.sync_api import expect

from controller import Controller, doctor
from controller.connectors.rates_file import connector, uploads
from controller.inventory.model.units import to_instant
from controller.service.core import Service
from controller.service.operations import alerts
from controller.settings import Settings
from tests.browser import chromium, page  # noqa: F401
from tests.connectors.rates_file.channel import COLUMNS, ROOMS, ChannelManager, lines, template
from tests.pricing import BY, night, nights
from tests.support import bookctl, bookctl_json, eventually

# ruff: noqa: F811
pytestmark = pytest.mark.xdist_group("browser")


@pytest.fixture
def live(sqlite_url):
    own = {"capacity": 5, "class": "rate", "fare": 100, "mean": 1}
    days = [f"2999-06-0{day}" for day in (1, 2, 3)]
    with Controller(sqlite_url) as ctl:
        ctl.load([own | {"resource": f"{s}:{d}", "departs_at": f"{d}T23:59"} for s in ROOMS for d in days])
        yield ctl


def test_the_command_line(live):
    Path("etc").mkdir()
    template(rooms={"Room": ["DBL"]}, path="etc/channel.toml")
    Path("etc/b.toml").write_text('[rates_file]\ntemplate = "channel.toml"')

    def run(*words, **how):
        return bookctl("--config", "etc/b.toml", "rates-file", *words, **how)

    assert "series 'Suite': has no room code" in run("write", "p.csv", "--preview").stderr
    assert run("status").stdout.startswith("3 dates are waiting")
    assert "File 1 is written to a.csv: 3 dates in 1 row." in run("write", "a.csv").stdout
    assert "No date is waiting" in run("write", "b.csv", "--changes").stdout
    bookctl("rates-file", "write", "c.csv", "--template", "etc/channel.toml", "--since", 0)
    assert "File 1 is written to b.csv" in run("copy", "b.csv", "--number", 1).stdout
    assert lines("p.csv") == lines("a.csv") == lines("b.csv") == lines("c.csv")
    assert run("status").stdout.startswith("0 dates are waiting")
    assert "there is no template" in bookctl("rates-file", "write", "d.csv", code=2).stderr


def test_the_template_to_start_from_works_and_replaces_no_other(live):
    live.load(nights([1], series='Sea "view" \\ 🌊', departs_at="2999-06-01T23:59"))
    bookctl("rates-file", "template", "t.toml")
    result = bookctl_json("rates-file", "write", "a.csv", "--template", "t.toml")
    assert (result["file"]["dates"], result["warnings"]) == (7, [])
    assert "File exists" in bookctl("rates-file", "template", "t.toml", code=2).stderr


def test_shadow_mode_warns_of_an_upload_and_asks_for_none(ctl, sqlite_url, clock):
    ctl.load(nights([1]))
    own = {"template": template(), "max_wait_hours": 1}
    settings = Settings(database_url=sqlite_url, rates_file=own, shadow=True)
    with closing(Service(settings, lambda: to_instant(clock()))) as service:
        job = connector.ChangeWait(service)
        job.poll()
        clock.advance(hours=2)
        assert (job.poll(), alerts.current(service)) == (False, [])
        (warning,) = uploads.status(service, uploads.template_of(service))["warnings"]
        assert "shadow mode" in warning


def test_the_job_times_the_wait_and_reads_no_rates_while_idle(ctl, sqlite_url, clock, monkeypatch):
    ctl.load(nights([1] * 3, price_step=50) + nights([1], series="Attic"))
    settings = Settings(database_url=sqlite_url, rates_file={"template": template(), "max_wait_hours": 2})
    with closing(Service(settings, lambda: to_instant(clock()))) as service:
        job = connector.ChangeWait(service)

        def after(**span):
            clock.advance(**span)
            return job.poll(), sorted(each["kind"] for each in alerts.current(service))

        assert after(minutes=1) == (True, ["rates_left_out"])
        template(rooms=ROOMS | {"Attic": []})
        assert after(hours=1) == (False, [])
        job = connector.ChangeWait(service)
        assert after(hours=1.1) == (False, ["rates_waiting"])

        # A change that follows a file begins a new wait, even if the job never saw the gap between them.
        ctl.write_rates_file("a.csv", template="channel.toml")
        clock.advance(seconds=1)
        ctl.override("price", night(0), price=77, id="o", **BY)
        assert [after(seconds=1), after(minutes=1)] == [(True, []), (False, [])]
        ctl.lift("o", author="ana")
        assert after(minutes=2) == (True, [])
        monkeypatch.setattr(connector, "Comparison", None)
        assert after(minutes=4) == (True, [])


def test_doctor_names_a_broken_template_a_missing_code_and_a_blank_word(live, sqlite_url, monkeypatch):
    def found():
        sections = {each["name"]: each["findings"] for each in doctor(sqlite_url)["sections"]}
        return [(f["level"], f"{f['message']}; {f['cure']}") for f in sections.get("rates_file", ())]

    assert found() == []
    monkeypatch.setenv("BOOKCTL_RATES_FILE__TEMPLATE", template())
    assert [level for level, _ in found()] == ["ok", "ok"]
    template('no_minimum = ""', {"Room": ["DBL"], "Suit": ["STE"]})
    _, blank, missing, unused = found()
    assert "Min is left blank" in blank[1]
    assert missing[0] == "error"
    assert "series 'Suite': has no room code" in missing[1]
    assert "rooms.Suit: no such series has a date to come; did you mean 'Suite'" in unused[1]
    template(columns=COLUMNS.replace('"price"', '"prize"'))
    ((level, message),) = found()
    assert level == "error"
    assert "columns.Rate" in message


@pytest.mark.slow
def test_only_an_admins_post_counts_as_sent_and_a_broken_template_raises_an_alert(
    live, sqlite_url, start_daemon
):
    read, admin = (
        {"Authorization": f"Bearer {bookctl_json('token', 'create', role, '--role', role)['token']}"}
        for role in ("read", "admin")
    )
    http = start_daemon(sqlite_url, BOOKCTL_RATES_FILE__TEMPLATE=template(rooms={"Room": ["DBL"]})).http
    http.headers.update(read)
    preview = http.get("/v1/rates/files/preview?changes=true&since=0")
    assert http.post("/v1/rates/files", json={}).status_code == 403
    assert http.post("/v1/rates/files", json={"template": "channel.toml"}, headers=admin).status_code == 422
    assert http.get("/v1/rates/files/1").status_code == 404
    assert http.get("/v1/rates/files").json()["waiting"] == 3

    def lag():
        found = re.search(r'lag_seconds{job_name="rates_file"} (\S+)', http.get("/metrics").text)
        return float(found[1])

    eventually(lambda: lag() > 4)
    assert http.post("/v1/rates/files", json={"changes": True}, headers=admin).json()["file"]["number"] == 1
    assert http.get("/v1/rates/files/1").content == preview.content
    eventually(lambda: lag() < 4)
    Path("channel.toml").write_text("colums = 1")
    eventually(lambda: "did you mean 'columns'" in http.get("/v1/alerts").text)
    assert http.get("/v1/rates/files").status_code == 422


@pytest.mark.slow
def test_an_owner_downloads_all_then_changes_and_makes_up_for_a_missed_file(
    live, sqlite_url, start_daemon, page
):
    channel = ChannelManager()

    def download(name, role="button"):
        with page.expect_download() as started:
            page.get_by_role(role, name=name).click()
        return Path(started.value.path()).read_bytes()

    page.goto(start_daemon(sqlite_url, BOOKCTL_RATES_FILE__TEMPLATE=template()).url + "/console/rates")
    page.get_by_role("link", name="Files for a channel manager").click()
    card = page.get_by_role("region", name="Channel manager")
    expect(card).to_contain_text("6 dates are waiting")
    channel.upload(download("Download all dates"))
    expect(card).to_contain_text("No date is waiting")
    for key in ("Room:2999-06-01", "Suite:2999-06-02"):
        live.override("price", key, price=150, **BY)
        page.get_by_role("link", name="Rates", exact=True).click()
        page.get_by_role("link", name="Files for a channel manager").click()
        expect(card).to_contain_text("1 date is waiting")
        missed = download("Download the changes")
    page.get_by_text("Did a download or an upload fail?").click()
    assert download(re.compile("^channel-0003-changes.csv"), "link") == missed
    assert len(channel.upload(download("Redo from file 2"))) == 3
    channel.check(live.rates(), ROOMS, "2999-06-01")

    Path("channel.toml").write_text("colums = 1")
    page.get_by_role("link", name="Rates", exact=True).click()
    expect(page.get_by_role("region", name="Rates")).to_be_visible()
    page.get_by_role("link", name="Files for a channel manager").click()
    expect(page.get_by_role("main")).to_contain_text("did you mean 'columns'")


@pytest.mark.slow
def test_the_template_that_the_console_suggests_works(live, sqlite_url, start_daemon, page):
    live.load(nights([1], series='Sea "view" \\', departs_at="2999-06-01T23:59"))
    page.goto(start_daemon(sqlite_url).url + "/console/channel")
    Path("channel.toml").write_text(page.locator("pre").first.inner_text())
    result = live.write_rates_file("a.csv", template="channel.toml")
    assert (result["file"]["dates"], result["warnings"]) == (7, [])
