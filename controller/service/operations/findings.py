"""Making findings, and collecting them from checks that may fail."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

from controller.errors import BookctlError
from controller.schemas.responses.doctor import Finding, SampleRow

Findings = Iterator[Finding]


def ok(check: str, message: str) -> Finding:
    return _finding(check, "ok", message, None)


def warning(check: str, message: str, cure: str) -> Finding:
    return _finding(check, "warning", message, cure)


def error(check: str, message: str, cure: str, *, stops_serve: bool = False) -> Finding:
    return _finding(check, "error", message, cure, stops_serve)


def _finding(
    check: str, level: Literal["ok", "warning", "error"], message: str, cure: str | None, stops: bool = False
) -> Finding:
    return Finding(
        check=check, level=level, message=encodable(message), cure=cure and encodable(cure), stops_serve=stops
    )


def refusal(check: str, failure: BookctlError, otherwise: str, *, stops_serve: bool = False) -> Finding:
    """Make a finding of one of the controller's own errors, which give any cure after a semicolon."""
    cause, _, cure = str(failure).partition("; ")
    return error(check, cause, cure or otherwise, stops_serve=stops_serve)


def encodable(text: str) -> str:
    """Escape the bytes of a name or cell that were not text, which no UTF-8 document can hold."""
    return text.encode(errors="backslashreplace").decode()


@dataclass
class Examination:
    """What has been found so far about one database or connector. Another thread may read it while the checks run."""

    database: str | None = None
    findings: list[Finding] = field(default_factory=list)
    sample: list[SampleRow] = field(default_factory=list)
    running: str = "connection"

    def run(self, name: str, check: Callable[..., Iterable[Finding]], *arguments: object) -> bool:
        """Run a check and return whether it found no error. A check that fails does not end the others."""
        self.running, before = name, len(self.findings)
        try:
            for finding in check(*arguments):
                self.findings.append(finding)
        except Exception as failure:
            # Only our own messages are known to hold no password.
            cause = str(failure) if isinstance(failure, BookctlError) else type(failure).__name__
            cure = "mend any other finding in this section, and run `bookctl doctor` again"
            self.findings.append(error(name, f"could not be checked: {cause}", cure))
        return all(each["level"] != "error" for each in self.findings[before:])
