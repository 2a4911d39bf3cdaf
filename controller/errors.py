"""The errors that the controller raises. A refused booking is an answer, and not an error."""

from collections.abc import Iterable
from difflib import get_close_matches


class BookctlError(Exception):
    """Any failure that the controller can explain. `reason` is a stable code for programs."""

    reason = "failed"

    def __init__(self, message: str, *, reason: str | None = None) -> None:
        super().__init__(message)
        if reason is not None:
            self.reason = reason

    def __reduce__(self) -> tuple[object, ...]:
        # By default, pickle and copy call the class with the message alone, which fails for a subclass that
        # builds its message from several arguments.
        return _without_init, (type(self), self.args), self.__dict__


def _without_init(kind: type[BookctlError], args: tuple[object, ...]) -> BookctlError:
    return kind.__new__(kind, *args)


class InvalidInput(BookctlError):
    """The request, file or setting cannot be used. Nothing was changed, unless `reason` is `partly_loaded`."""

    reason = "invalid_input"


class NotFound(InvalidInput):
    """No such resource, booking or override."""

    reason = "not_found"


class Unavailable(BookctlError):
    """The database is unreachable or too busy. Repeat the request with the same id."""

    reason = "unavailable"


class SchemaMismatch(BookctlError):
    """The database was written by an older or a newer release."""

    reason = "schema_mismatch"


class InvalidField(InvalidInput):
    """A fault in one field of a resource. It keeps the resource and class, so that their row can be named."""

    def __init__(self, resource: str, fare_class: str | None, field: str, problem: str) -> None:
        owner = f"resource {resource!r}" + (f", class {fare_class!r}" if fare_class else "")
        super().__init__(f"{owner}, {field}: {problem}")
        self.resource, self.fare_class, self.field, self.problem = resource, fare_class, field, problem


class InvalidProduct(InvalidInput):
    """A fault in one field of a product. It keeps the product, so that its row can be named."""

    def __init__(self, product: str, field: str, problem: str) -> None:
        super().__init__(f"product {product!r}, {field}: {problem}")
        self.product, self.field, self.problem = product, field, problem


def unknown(kind: str, name: str) -> NotFound:
    return NotFound(f"there is no {kind} {name!r}", reason=f"unknown_{kind}")


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.75) -> str:
    """A clause to append to an error when `word` looks like a misspelling, else nothing."""
    matches = get_close_matches(word, list(known), n=1, cutoff=cutoff)
    return f"; did you mean {matches[0]!r}?" if matches else ""
