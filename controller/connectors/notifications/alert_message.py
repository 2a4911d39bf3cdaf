"""The message that tells of alerts which have begun or ended."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from typing import Literal, NamedTuple

from controller.connectors.notifications.pacing import SETTLED_MINUTES
from controller.connectors.notifications.sending import Message
from controller.inventory.model.dated_ids import date_in, date_of_resource
from controller.inventory.model.units import Instant, to_datetime
from controller.service.core import Service
from controller.service.operations.alert_changes import AlertChange
from controller.service.operations.alert_wording import by_urgency, counts_in_words, wording_of
from controller.service.operations.alerts import ABOUT_A_RESOURCE
from controller.service.operations.status import status
from controller.store.queries import inventory
from controller.wording import count_of, day_in_words

_MOST_LISTED = 5
_LONGEST_CAUSE = 300

_Stage = Literal["began", "ended", "came and went"]
_STAGES: dict[_Stage, str] = {"began": "", "ended": "Ended: ", "came and went": "Came and went: "}


class _News(NamedTuple):
    """All that one message says of one kind and subject."""

    stage: _Stage
    latest: AlertChange
    times_begun: int
    is_flapping: bool


def alert_message(
    service: Service, changes: Sequence[AlertChange], is_flapping: Callable[[AlertChange], bool]
) -> Message:
    groups = _grouped(changes, is_flapping)
    days, off_sale = _resources(
        service, [each.latest for group in groups.values() for each in group[:_MOST_LISTED]]
    )
    lines = []
    for (stage, kind), group in groups.items():
        wording = wording_of(kind)
        lines.append(_STAGES[stage] + wording.title + (f" ({len(group):,})" if group[1:] else ""))
        for news in group[:_MOST_LISTED]:
            subject = news.latest.subject
            place = f"{days[subject]}, {subject}" if subject in days else subject
            lines.append(f"- {place}: {' '.join(_sentences(news, service.zone, subject in off_sale))}")
        if more := len(group[_MOST_LISTED:]):
            lines.append(
                f"- and {more:,} more" + (", which `bookctl alerts` lists" if stage == "began" else "")
            )
        lines += [f"What to do: {wording.advice}", ""] if stage == "began" else [""]
    if any(stage != "began" for stage, _ in groups):
        # The end of some must not be read as the end of all.
        lines += [f"Still in force: {counts_in_words(status(service)['alerts'])}.", ""]
    has_begun = any(stage == "began" for stage, _ in groups)
    subject = f"{service.settings.alerts.house}: {_headline(groups, days)}"
    return Message(subject, lines[:-1], "warning" if has_begun else "success")


def _grouped(
    changes: Sequence[AlertChange], is_flapping: Callable[[AlertChange], bool]
) -> dict[tuple[_Stage, str], list[_News]]:
    """Group by stage and kind, the most urgent first. Within a group, the nearest dates come first."""
    histories = defaultdict(list)
    for change in changes:
        histories[change.kind, change.subject].append(change)
    groups = defaultdict(list)
    for kind, subject in sorted(histories, key=lambda key: (str(date_in(key[1]) or ""), key[1])):
        first, latest = histories[kind, subject][0], histories[kind, subject][-1]
        stage: _Stage = "began" if not latest.has_ended else "ended" if first.has_ended else "came and went"
        times_begun = sum(not each.has_ended for each in histories[kind, subject])
        groups[stage, kind].append(_News(stage, latest, times_begun, is_flapping(latest)))
    kinds = by_urgency({kind for _, kind in groups})
    return {
        (stage, kind): groups[stage, kind] for stage in _STAGES for kind in kinds if (stage, kind) in groups
    }


def _resources(service: Service, alerts: Sequence[AlertChange]) -> tuple[dict[str, str], set[str]]:
    """Of the subjects that are resources, return the date of each that has one, and those that are off sale."""
    ids = {each.subject for each in alerts if each.kind in ABOUT_A_RESOURCE}
    days = {key: date_in(key) for key in ids}
    with service.database.snapshot() as connection:
        resources = inventory.resources(connection, ids)
    for key, resource in resources.items():
        if (departs_at := resource.definition.departs_at) is not None:
            days[key] = date_of_resource(key, departs_at, service.zone)
    off_sale = {key for key, resource in resources.items() if not resource.on_sale(service.clock())}
    return {key: day_in_words(day) for key, day in days.items() if day}, off_sale


def _sentences(news: _News, zone: tzinfo, is_off_sale: bool) -> Iterator[str]:
    def when(at: Instant) -> str:
        moment = to_datetime(at).astimezone(zone)
        return f"{moment:%H:%M} on {moment.day} {moment:%b}"

    alert = news.latest
    cause = alert.message if len(alert.message) <= _LONGEST_CAUSE else alert.message[:_LONGEST_CAUSE] + "…"
    if alert.has_ended:
        yield f"ended at {when(alert.at)}."
        yield f"It began at {when(alert.since)}" + ("." if news.stage == "ended" else f", with: {cause}.")
        # Only a stranded booking's alert outlasts the sale.
        if is_off_sale and alert.kind != "stranded":
            yield "It is no longer on sale, which ends the alert even if the cause remains."
    else:
        yield f"{cause} (since {when(alert.since)})."
    if news.times_begun > 1:
        yield f"It began {news.times_begun:,} times."
    if news.is_flapping and not alert.has_ended:
        yield f"It keeps coming and going, so you will next hear when it has stayed away for {SETTLED_MINUTES} minutes."


def _headline(groups: dict[tuple[_Stage, str], list[_News]], days: dict[str, str]) -> str:
    (stage, kind), group = next(iter(groups.items()))
    headline = _STAGES[stage] + wording_of(kind).title
    if group[1:]:
        headline += f" ({len(group):,})"
    elif kind in ABOUT_A_RESOURCE:
        subject = group[0].latest.subject
        headline += f", {days[subject]}, {subject}" if subject in days else f", {subject}"
    others = sum(map(len, groups.values())) - len(group)
    return headline + (f", and {count_of(others, 'other change')}" if others else "")
