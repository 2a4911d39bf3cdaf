"""The line of text that stands in the shop beside each price of ours, and says what it replaced.

Our own notes cannot follow a price into a copied date, a form that was left open, or another database. Its label
does, so that it is never taken for the organiser's. A date's labels are the last lines of its internal comment. A
single event has no comment in the API, so each of its labels is the name of a quota with no products.
"""

import re
from collections.abc import Iterable
from decimal import Decimal

_USUAL = "its usual price"
_LABEL = re.compile(rf"bookctl: (.+) costs (\d+\.\d\d) in place of (-?\d+\.\d\d|{_USUAL})")


def label(name: str, price: Decimal, original: Decimal | None) -> str:
    return (
        f"bookctl: {name} costs {price:.2f} in place of {_USUAL if original is None else f'{original:.2f}'}"
    )


def is_label(line: str) -> bool:
    return bool(_LABEL.fullmatch(line.strip()))


def originals(labels: Iterable[str], price: Decimal) -> dict[str, Decimal | None]:
    """The organiser's price for each ticket that is labelled with this price of ours, by the ticket's name."""
    found = (match.groups() for each in labels if (match := _LABEL.fullmatch(each)))
    return {
        name: None if old == _USUAL else Decimal(old) for name, ours, old in found if Decimal(ours) == price
    }


def relabelled(comment: str, labels: Iterable[str]) -> str:
    """A comment with the organiser's own lines, and then these labels."""
    theirs = "".join(each for each in comment.splitlines(keepends=True) if not is_label(each))
    return "\n".join([theirs.strip(), *sorted(labels)]).strip()
