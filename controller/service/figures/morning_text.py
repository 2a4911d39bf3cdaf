"""The morning's figures as sentences, for the terminal and for mail."""

from collections.abc import Iterator

from controller.service.figures.morning import Amount, BookingCount, Morning
from controller.wording import count_of, day_in_words, money_in_words


def _amount(summary: Morning, amount: Amount | BookingCount, currency: str) -> str:
    revenue = money_in_words(amount.revenue, currency, whole=True)
    return f"{count_of(amount.units, summary.words.unit_date)} for {revenue}"


def standing_in_words(summary: Morning, currency: str) -> Iterator[str]:
    standing = summary.standing
    yield f"On the books: {_amount(summary, standing.on_the_books, currency)}."
    if standing.compared and standing.last_year_then:
        some = ""
        if standing.compared != standing.on_the_books:
            now = _amount(summary, standing.compared, currency)
            some = f", on the {count_of(standing.days_compared, 'day')} on record, which now have {now}"
        yield f"At this time last year: {_amount(summary, standing.last_year_then, currency)}{some}."
    if capacity := standing.capacity:
        forecast = "" if standing.forecast is None else f", and {standing.forecast / capacity:.0%} forecast"
        so_far = standing.on_the_books.units / capacity
        yield f"{summary.words.occupancy.capitalize()}: {so_far:.0%} so far{forecast}."


def changes_in_words(summary: Morning, currency: str) -> Iterator[str]:
    changes = summary.changes
    new, cancelled = (
        count_of(own.bookings, noun) + (f" ({_amount(summary, own, currency)})" if own.bookings else "")
        for own, noun in ((changes.new, "new booking"), (changes.cancelled, "cancellation"))
    )
    yield f"Since yesterday began: {new} and {cancelled}."
    if changes.moves:
        moves = ", ".join(f"{day_in_words(move.day)} ({move.change:+,})" for move in changes.moves)
        yield f"Moved most: {moves}."
