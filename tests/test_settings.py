import re

import pytest

import controller
from controller import InvalidInput, methods
from controller.settings import Settings, load_settings
from tests.support import ROOT


def test_flags_beat_variables_which_beat_the_file(tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text(
        'timezone = "Asia/Tokyo"\n[server]\nport = 1\nhost = "::1"\n'
        "[reoptimize]\ninterval_seconds = 5\nburst_minimum = 9"
    )
    monkeypatch.setenv("BOOKCTL_SERVER__PORT", "2")
    monkeypatch.setenv("BOOKCTL_REOPTIMIZE__INTERVAL_SECONDS", "6")
    settings = load_settings("s.toml", timezone=None, server={"port": 3, "host": None})
    assert (settings.timezone, settings.server.host, settings.server.port) == ("Asia/Tokyo", "::1", 3)
    assert (settings.reoptimize.interval_seconds, settings.reoptimize.burst_minimum) == (6, 9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[reoptimize]\ninterval_second = 5", "did you mean 'reoptimize.interval_seconds'"),
        ("[reoptimize]\ninterval_seconds = 0", "reoptimize.interval_seconds: must be greater"),
        ("[reoptimize]\ninterval_seconds = nan", "reoptimize.interval_seconds: must be"),
        ("[server]\nport = true", "server.port: must be a number"),
        ('timezone = "Mars/Olympus"', "not an IANA time zone"),
        ("timezone = ", "s.toml: not valid TOML"),
        ("server = 5", "server: must be"),
        (f"[pretix]\nevents = {['e'] * 201}", "pretix.events: must have at most 200 items, not 201$"),
        ('[alerts]\nhouse = ""', "alerts.house: must have at least 1 character$"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, content, message):
    (tmp_path / "s.toml").write_text(content)
    with pytest.raises(InvalidInput, match=message):
        load_settings("s.toml", server={"port": None})


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("BOOKCTL_DATABASE_URI", "x", "did you mean 'BOOKCTL_DATABASE_URL'"),
        ("BOOKCTL_REOPTIMIZE__INTERVAL_SECONDS", "soon", "interval_seconds: must be"),
        ("BOOKCTL_REOPTIMIZE__CHECKPOINTS_DAYS", "7,1", "write a list as JSON"),
    ],
)
def test_a_bad_variable_is_refused(monkeypatch, name, value, message):
    monkeypatch.setenv(name, value)
    with pytest.raises(InvalidInput, match=message):
        load_settings()


def test_the_example_file_gives_every_setting_at_its_default():
    example = ROOT / "config" / "bookctl.toml"
    assert load_settings(example).model_dump() == Settings().model_dump()
    leaves = [
        key
        # TOML cannot add a [[webhooks]] table to a list that was written out, so the file has it as a comment.
        for name, value in Settings().model_dump(exclude={"webhooks"}).items()
        for key in (value if isinstance(value, dict) else [name])
    ]
    assert sorted(re.findall(r"^(\w+) =", example.read_text(), re.MULTILINE)) == sorted(leaves)


def test_every_public_name_resolves_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    calls = [name for name in vars(controller.Controller) if not name.startswith("_")]
    assert [name for name in controller.__all__ if not getattr(controller, name) or name not in manual] == []
    assert [name for name in calls + methods.__all__ if f"`{name}(" not in manual] == []
