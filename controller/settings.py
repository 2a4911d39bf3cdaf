"""Settings: a TOML file, overridden by BOOKCTL_* variables, overridden by flags."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import BaseSettings, EnvSettingsSource, NoDecode, SettingsConfigDict, SettingsError

from controller.errors import InvalidInput, suggestion
from controller.files.parsing.table import MARKS, Reading
from controller.inventory.model.series import Fields, SeriesDefinition
from controller.inventory.model.units import DAY, SECOND
from controller.inventory.reoptimization_schedule import Schedule
from controller.schemas.fields import AnyCase, SeriesName, Units, describe
from controller.schemas.requests.series import Country, SeriesFields, TimeOfDay, ZoneName
from controller.schemas.requests.webhooks import WebhookList
from controller.schemas.series_views import series_summary
from controller.schemas.values import MAX_DAYS, code_page
from controller.wording import known_currency

_PREFIX = "BOOKCTL_"


FeedColumn = Literal[
    "id", "time", "event", "booking", "resource", "product", "series", "starts_at", "nights",
    "class", "quantity", "price", "commission", "segment", "status", "booked_at", "updated_at", "from_hold",
]  # fmt: skip
_OWN_KEYS = ("series", "feed.columns", "feed.values")
"""The tables whose keys the user chooses, which are therefore not checked for misspellings."""


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Real = Annotated[float, BeforeValidator(_not_a_flag)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ReoptimizeSettings(_Section):
    interval_seconds: Real = Field(default=3600, ge=0.001, le=MAX_DAYS * 86_400)
    """The longest that a resource on sale keeps its limits."""
    checkpoints_days: list[Annotated[Real, Field(gt=0, le=MAX_DAYS)]] = [90, 60, 30, 21, 14, 7, 3, 2, 1, 0.25]
    """Days before departure at which a resource is re-optimised whatever the interval."""
    burst_share: Real = Field(default=0.1, ge=0, le=1)
    """Selling this share of capacity since the last run starts another. 0 turns bursts off."""
    burst_minimum: Whole = Field(default=5, ge=1)
    """The fewest units that count as a burst."""
    poll_seconds: Real = Field(default=1, ge=0.01, le=3600)
    """How often the daemon looks for work that is due."""

    def schedule(self, interval_seconds: float | None = None) -> Schedule:
        return Schedule(
            interval=round((interval_seconds or self.interval_seconds) * SECOND),
            checkpoints=tuple(round(days * DAY) for days in self.checkpoints_days),
            burst_share=self.burst_share,
            burst_minimum=self.burst_minimum,
        )


class ServerSettings(_Section):
    host: str = "127.0.0.1"
    """The address to listen on. Any but a loopback address needs a token to exist."""
    port: Whole = Field(default=8000, ge=0, le=65535)
    """With 0, the daemon takes any free port and names it in its log."""
    allowed_hosts: list[str] = []
    """Names besides loopback that a reverse proxy may pass in the Host header, while there are no tokens."""
    tls_cert: str = ""
    """A PEM file. With it the daemon speaks HTTPS only."""
    tls_key: str = ""
    queue_depth: Whole = Field(default=10_000, ge=1)
    """How many bookings may wait for a commit. Further ones get 503."""
    patience_seconds: Real = Field(default=5, gt=0, le=600)
    """How long a booking may wait before it gets 503."""


class _ForeignTable(_Section):
    url: str = Field(default="", repr=False)
    table: str = Field(default="", max_length=128)
    poll_seconds: Real = Field(default=0.5, ge=0.01, le=3600)

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if bool(self.url) != bool(self.table):
            raise ValueError("needs both a url and a table")
        return self


class WritebackSettings(_ForeignTable):
    rates_table: str = Field(default="", max_length=128)
    """Where the rows of `bookctl rates` go. It may be given with or without `table`, which takes the limits."""

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if bool(self.url) != bool(self.table or self.rates_table):
            raise ValueError("needs both a url and a table, or a url and a rates_table")
        if self.table and self.table == self.rates_table:
            raise ValueError("table and rates_table must be different tables")
        return self


class FeedSettings(_ForeignTable):
    mode: Annotated[Literal["events", "rows"], AnyCase] = "events"
    """Whether the table holds events that are only appended, or reservation rows that change in place."""
    columns: dict[FeedColumn, str] = {}
    """The table's own name for each column that it calls something else."""
    values: dict[FeedColumn, dict[str, str]] = {}
    deleted: Annotated[Literal["alert", "cancel"], AnyCase] = "alert"
    """Whether a row that is deleted from the table only raises an alert, or cancels its booking."""
    reconcile_seconds: Real = Field(default=900, ge=0.1, le=MAX_DAYS * 86_400)


def _shop_address(url: str) -> str:
    """The error does not quote the address, which may hold a password."""
    if url and not re.fullmatch(
        r"https?://([\w.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?(/[\w./~-]*)?", url, re.ASCII
    ):
        raise ValueError("must be an address such as https://pretix.eu, with no password or query")
    if (port := re.search(r":(\d+)(/|$)", url)) and int(port[1]) > 65535:
        raise ValueError("has a port above 65535")
    return url.rstrip("/").removesuffix("/api/v1")


def _shop_token(token: str) -> str:
    if not re.fullmatch(r"[!-~]*", token.strip()):
        raise ValueError("must be a pretix API token, which has no spaces or accents")
    return token.strip()


def _short_form(slug: str) -> str:
    if not re.fullmatch(r"[a-zA-Z0-9][a-zA-Z0-9.-]{0,49}", slug):
        raise ValueError(f"must be the short form that is in the shop's address, not {slug[:60]!r}")
    return slug


class PretixSettings(_Section):
    url: Annotated[str, AfterValidator(_shop_address)] = ""
    token: Annotated[str, AfterValidator(_shop_token)] = Field(default="", repr=False)
    organizer: Annotated[str, AfterValidator(lambda slug: slug and _short_form(slug))] = ""
    events: list[Annotated[str, AfterValidator(_short_form)]] = Field(default=[], max_length=200)
    """Each event becomes the series of the same name."""
    poll_seconds: Real = Field(default=10, ge=0.05, le=3600)

    @model_validator(mode="after")
    def _all_or_none(self) -> Self:
        missing = [name for name in ("url", "token", "organizer", "events") if not getattr(self, name)]
        if missing and (self.url or self.organizer or self.events):
            raise ValueError(f"needs a url, a token, an organizer and events, but has no {missing[0]}")
        self.events = list(dict.fromkeys(self.events))
        return self


class FileSettings(_Section):
    date_order: Annotated[Literal["auto", "dmy", "mdy"], AnyCase] = "auto"
    """How to read dates such as 03/04/2027. `auto` goes by the file's other dates, and refuses if they do not say."""
    decimal_mark: Annotated[Literal["auto", "point", "comma"], AnyCase] = "auto"
    """How to read numbers such as 1,050. `auto` goes by the file's other numbers in the same way."""
    encoding: Annotated[str, AfterValidator(code_page)] = ""
    """The code page of files that are not Unicode, such as cp1251. Without it, only Western text is read."""
    mapping: str = ""
    """A mapping file for every export that has its columns. The path is relative to the settings file."""


class RatesFileSettings(_Section):
    template: str = ""
    """How to write rates for a channel manager. The path is relative to the settings file."""
    max_wait_hours: Real = Field(default=0, ge=0, le=MAX_DAYS * 24)
    """An alert is raised when changes have waited this long for a file. 0 means never."""


class ForecastSettings(_Section):
    learn: bool = True
    """Whether the daemon learns forecasts for a series' classes that have none."""
    interval_seconds: Real = Field(default=3600, ge=0.1, le=86_400)
    """How often the daemon looks for forecasts to refresh and resources to open."""
    refresh_days: Whole = Field(default=1, ge=1, le=14)
    """The days between refreshes of a forecast within four weeks of departure. Further out they are rarer."""
    country: Country = ""
    """Whose public holidays are learned, for each series that names no country of its own."""


def _apprise_urls(given: object) -> object:
    """Check only that each entry looks like a URL, since Apprise is slow to import. No error may quote one."""
    urls = given
    if isinstance(given, str):  # A variable holds a list as JSON, or one URL, or nothing.
        try:
            urls = json.loads(given) if given.lstrip().startswith("[") else [given] if given else []
        except ValueError:
            raise ValueError('write a list as JSON, such as ["mailtos://...", "slack://..."]') from None
    for entry, url in enumerate(urls if isinstance(urls, list) else (), 1):
        if not isinstance(url, str) or not re.match(r"[A-Za-z0-9]{2,32}://", url):
            raise ValueError(
                f"entry {entry} must be an Apprise URL, which begins like mailtos:// or slack://"
            )
    return urls


class AlertSettings(_Section):
    notify: Annotated[list[SecretStr], NoDecode, BeforeValidator(_apprise_urls)] = Field(
        default=[], max_length=20
    )
    """The Apprise URLs that are told when an alert begins and when it ends."""
    house: str = Field(default="Booking Controller", min_length=1, max_length=60)
    """The name with which each message's subject begins."""
    summary_at: Annotated[TimeOfDay | None, BeforeValidator(lambda given: None if given == "" else given)] = (
        None
    )
    """The local time at which the same URLs get the morning summary."""


class SeriesSettings(SeriesFields):
    """A series whose future resources the daemon opens. Each field is applied when it changes here."""

    capacity: Units


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_nested_delimiter="__", extra="forbid")

    written_by: Literal["", "bookctl init"] = ""
    """With "bookctl init", commands run in the folder of a `bookctl.toml` use it without `--config`."""
    database_url: str = Field(default="sqlite:///bookctl.db", repr=False)
    """SQLite, PostgreSQL or MariaDB."""
    timezone: ZoneName = "UTC"
    """The IANA zone of dates, and of times that carry no offset."""
    currency: Annotated[str, AfterValidator(known_currency)] = ""
    """The ISO 4217 code with which money is shown to people. Nothing is converted."""
    log_level: Annotated[Literal["debug", "info", "warning", "error"], AnyCase] = "info"
    """`debug` adds a line for every decision."""
    log_format: Annotated[Literal["text", "json"], AnyCase] = "text"
    shadow: bool = False
    """Compute and record everything, and write nothing back."""
    lease_seconds: Real = Field(default=5, ge=0.5, le=3600)
    """How long a daemon may be silent before another takes over its jobs."""
    server: ServerSettings = ServerSettings()
    feed: FeedSettings = FeedSettings()
    writeback: WritebackSettings = WritebackSettings()
    pretix: PretixSettings = PretixSettings()
    reoptimize: ReoptimizeSettings = ReoptimizeSettings()
    alerts: AlertSettings = AlertSettings()
    files: FileSettings = FileSettings()
    rates_file: RatesFileSettings = RatesFileSettings()
    forecast: ForecastSettings = ForecastSettings()
    series: dict[SeriesName, SeriesSettings] = {}
    webhooks: WebhookList = []

    @property
    def zone(self) -> tzinfo:
        return UTC if self.timezone == "UTC" else ZoneInfo(self.timezone)

    @property
    def writes_back(self) -> bool:
        return bool(self.writeback.url) and not self.shadow

    def table_for(self, series: str) -> Fields | None:
        """The fields of `[series.NAME]`, with the zone that its times are in, or None if there is no such table."""
        own = self.series.get(series)
        # A shop's event has the dates that the shop has, so its series must open none by a timetable.
        no_timetable: Fields = {"weekdays": []} if series in self.pretix.events else {}
        return None if own is None else {"timezone": self.timezone} | own.changes() | no_timetable

    @property
    def reading(self) -> Reading:
        files = self.files
        order = None if files.date_order == "auto" else files.date_order
        return Reading(self.zone, order, MARKS.get(files.decimal_mark), files.encoding or None)


def load_settings(
    config: str | os.PathLike[str] | None = None, *, without_series: bool = False, **flags: Any
) -> Settings:
    """Merge the file, the variables and the flags. A flag of None is ignored, and a section's flags are a dict."""
    from_file = {} if config is None else _read_toml(Path(config))
    _check_variables()
    try:
        from_variables = EnvSettingsSource(Settings)()
    except SettingsError as error:
        example = '[{"url": "...", "secret": "..."}]' if '"webhooks"' in str(error) else "[7, 1]"
        raise InvalidInput(f"settings: {error}; write a list as JSON, such as {example}") from None
    given = _merged(_merged(from_file, from_variables), flags)
    if without_series:
        given["series"] = {}
    try:
        return Settings(**given)
    except ValidationError as error:
        origin = "settings" if config is None else f"settings ({config}, variables and flags)"
        raise InvalidInput(f"{origin}: {describe(error.errors())}") from None


def _merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for key, value in over.items():
        if isinstance(value, dict):
            if isinstance(section := merged.get(key, {}), dict):
                merged[key] = _merged(section, value)
        elif value is not None:
            merged[key] = value
    return merged


def known_keys(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        if isinstance(field.default, BaseModel):
            yield from known_keys(type(field.default), f"{prefix}{name}.")


def _given_keys(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict) and prefix + key not in _OWN_KEYS:
            yield from _given_keys(value, f"{prefix}{key}.")


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InvalidInput(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InvalidInput(f"{path}: not valid TOML in UTF-8: {error}") from None
    known = list(known_keys())
    for key in _given_keys(table):
        if key not in known:
            raise InvalidInput(f"{path}: unknown setting {key!r}{suggestion(key, known)}")
    for name, key in (("files", "mapping"), ("rates_file", "template")):
        section = table.get(name)
        if isinstance(section, dict) and isinstance(relative := section.get(key), str) and relative:
            section[key] = str(path.parent / relative)
    return table


def _check_variables() -> None:
    known = [_PREFIX + key.upper().replace(".", "__") for key in known_keys()]
    open_ended = tuple(f"{_PREFIX}{key.upper().replace('.', '__')}__" for key in _OWN_KEYS[1:])
    for variable in os.environ:
        if (
            not variable.upper().startswith(open_ended)
            and variable.upper().startswith(_PREFIX)
            and variable.upper() not in known
        ):
            raise InvalidInput(
                f"unknown setting {variable}{suggestion(variable.upper(), known, cutoff=0.85)}"
            )


def toml_table(name: str, fields: Mapping[str, Any]) -> str:
    lines = (f"{key} = {_toml_value(key, value)}\n" for key, value in fields.items() if value is not None)
    return f"[{name}]\n" + "".join(lines)


def _toml_value(key: str, value: object) -> str:
    if value is None:
        raise InvalidInput(f"{key}: a season restores its default, which TOML cannot say; use JSON")
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {_toml_value(name, each)}" for name, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(_toml_value(key, each) for each in value) + "]"
    return json.dumps(value, ensure_ascii=False)


def series_table(series: SeriesDefinition) -> str:
    """A definition as its `[series.NAME]` table."""
    name = json.dumps(series.id, ensure_ascii=False)
    return toml_table(f"series.{name}", series_summary(series)["definition"])


def given_settings(settings: BaseModel, prefix: tuple[str, ...] = ()) -> set[tuple[str, ...]]:
    """The path of each setting that came from a file, a variable or a flag, and is not just a default."""
    paths: set[tuple[str, ...]] = set()
    for name in settings.model_fields_set:
        value = getattr(settings, name)
        if name == "series":
            paths |= {(name, series, key) for series, own in value.items() for key in own.model_fields_set}
        else:
            paths |= given_settings(value, (name,)) if isinstance(value, _Section) else {(*prefix, name)}
    return paths


def settings_text(settings: Settings, series: list[str]) -> str:
    """The settings that decide bookings, as TOML for `--config`."""
    text = "# The settings of a backtest. With its history imported, the daemon controls the same series.\n"
    text += "# Add your database_url and other connections, which may hold passwords and so are not copied.\n"
    text += f"timezone = {json.dumps(settings.timezone)}\n"
    # Where these are unset, a backtest takes values that are quicker and the daemon keeps ones that earn more.
    unset = {"burst_share"} - settings.reoptimize.model_fields_set
    forecast = settings.forecast.model_dump(include={"refresh_days", "country"}, exclude_unset=True)
    tables = [
        toml_table("files", settings.files.model_dump(include={"date_order", "decimal_mark"})),
        toml_table("reoptimize", settings.reoptimize.model_dump(exclude={"poll_seconds", *unset})),
        *([toml_table("forecast", forecast)] if forecast else []),
        *(series_table(SeriesDefinition(name).changed(settings.series[name].changes())) for name in series),
    ]
    return "\n".join([text, *tables])
