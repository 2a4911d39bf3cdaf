"""Making the file that an owner uploads, having it again, and seeing what waits for the next one."""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from controller.connectors.rates_file.baseline import FILES_KEPT, Baseline, MadeFile, SentLine
from controller.connectors.rates_file.comparison import Comparison, count_dates, rows_of, unsaid_restrictions
from controller.errors import InvalidInput, NotFound, Unavailable
from controller.files import rate_sheets
from controller.files.csv_output import is_special
from controller.files.formats.rate_template import RateLine, RateTemplate, load_template
from controller.inventory.model.units import to_iso
from controller.schemas.requests.rates import RatesFileRequest
from controller.schemas.responses.rates import RatesFile, RatesFileResult, RatesFileStatus
from controller.service.core import Service

_MOST_TRIES = 20


class Download(NamedTuple):
    name: str
    media_type: str
    content: bytes


class _NumberTaken(Exception):
    """Another file has taken the number."""


def template_of(service: Service, path: str | os.PathLike[str] | None = None) -> RateTemplate:
    """The template at `path`, or else that of the settings. It is read each time, so an edit needs no restart."""
    if not (path := path or service.settings.rates_file.template):
        raise InvalidInput(
            "there is no template; make one with `bookctl rates-file template`, and set rates_file.template",
            reason="no_template",
        )
    return load_template(path)


def status(service: Service, template: RateTemplate) -> RatesFileStatus:
    found = Comparison(service, template)
    return {
        "template": template.name,
        "waiting": count_dates(found.changes().values()),
        "files": [_document(each, template) for each in found.log.files],
        "warnings": _warnings(service, template, found),
    }


def preview(
    service: Service, template: RateTemplate, request: RatesFileRequest
) -> tuple[Download, list[str]]:
    """Return the file that `make` would, and its warnings. Nothing is recorded."""
    (found, lines), options = _compared(service, template, request), template.options
    content = rate_sheets.template_sheet(rows_of(lines.values(), template), template)
    name, media_type = (
        f"{_stem(template)}-preview.{options.format}",
        _media_type(options.format, options.encoding),
    )
    return Download(name, media_type, content), _warnings(service, template, found)


def make(
    service: Service,
    template: RateTemplate,
    request: RatesFileRequest,
    saving: Callable[[bytes], AbstractContextManager[None]] = lambda _: nullcontext(),
) -> RatesFileResult:
    """Make the next file and keep it in the database, unless it would be empty.

    `saving` writes a draft when it is entered, so a full disk or a wrong path uses no number and changes nothing.
    The lines are recorded as in doubt before the draft takes its name, and as sent only afterwards. So a file that
    a crash leaves behind does no harm, whether or not it is uploaded.
    """
    for _ in range(_MOST_TRIES):
        found, lines = _compared(service, template, request)
        warnings = _warnings(service, template, found)
        if not lines:
            return {"file": None, "warnings": warnings}
        number, rows = found.log.number + 1, rows_of(lines.values(), template)
        content = rate_sheets.template_sheet(rows, template)
        sent = {key: SentLine(line, number, template.layout) for key, line in lines.items()}
        in_use = {each.file for each in (found.sent | sent).values()}
        begin = partial(
            found.baseline.begin, number=number, lines=sent, forgotten=found.forgotten, files_in_use=in_use
        )
        with suppress(_NumberTaken), saving(content):
            if not service.transact(begin):
                raise _NumberTaken
            break
    else:
        raise Unavailable("other rates files are being made; try again")
    file = MadeFile(
        number=number,
        made_at=found.now,
        holds="changes" if request.is_of_changes else "all",
        format=template.options.format,
        encoding=template.options.encoding,
        dates=count_dates(lines.values()),
        rows=len(rows),
    )
    is_whole = not (request.series or request.first_date or request.last_date)
    service.transact(partial(found.baseline.finish, file=file, content=content, is_whole=is_whole))
    return {"file": _document(file, template), "warnings": warnings}


def write(
    service: Service,
    template: RateTemplate,
    request: RatesFileRequest,
    path: Path,
    inputs: Iterable[object] = (),
    *,
    is_preview: bool = False,
) -> RatesFileResult:
    """Make the next file at `path`, which may not be one of `inputs`."""
    _check_name(path, template.options.format)
    inputs = [template.path, *inputs]
    if is_preview:
        download, warnings = preview(service, template, request)
        rate_sheets.save(download.content, path, inputs)
        return {"file": None, "warnings": warnings}
    if is_special(path):
        raise InvalidInput(f"{path}: is a folder, a pipe or a device; name a file")
    only_new = request.changes and request.since is None
    if only_new and os.path.lexists(path):
        raise InvalidInput(
            f"{path}: exists, and may hold changes that were not uploaded; upload and delete it, or use another name"
        )
    saving = partial(rate_sheets.saving, path=path, inputs=inputs, only_new=only_new)
    return make(service, template, request, saving)


def kept(service: Service, template: RateTemplate, number: int | None = None) -> tuple[RatesFile, Download]:
    """A file that was made before, byte for byte. With no number, it is the last."""
    baseline = Baseline(template.name)
    with service.database.snapshot() as connection:
        files = baseline.log(connection).files
        if not (file := next((each for each in files if number in (None, each.number)), None)):
            problem = f"there is no file {number}; the last {FILES_KEPT} are kept"
            raise NotFound(problem if files else "no rates file has been made yet", reason="unknown_file")
        content = baseline.content(connection, file.number)
    document = _document(file, template)
    return document, Download(document["name"], _media_type(file.format, file.encoding), content)


def copy(
    service: Service, template: RateTemplate, number: int | None, path: Path, inputs: Iterable[object] = ()
) -> RatesFile:
    file, download = kept(service, template, number)
    _check_name(path, download.name.rpartition(".")[2])
    rate_sheets.save(download.content, path, [template.path, *inputs])
    return file


def _compared(
    service: Service, template: RateTemplate, request: RatesFileRequest
) -> tuple[Comparison, dict[str, RateLine]]:
    """The selected dates, and those of their lines that the file is to hold."""
    found = Comparison(service, template, request)
    if (request.since or 0) > found.log.number:
        raise InvalidInput(f"since: there is no file {request.since} yet")
    return found, found.changes(request.since) if request.is_of_changes else found.lines


def _warnings(service: Service, template: RateTemplate, found: Comparison) -> list[str]:
    warnings = [f"series {series!r}: {problem}" for series, problem in found.left_out.items()]
    warnings += unsaid_restrictions(found.lines.values(), template)
    if service.settings.shadow:
        warnings.append("shadow mode is on, but a file that you upload puts these rates on sale")
    return warnings


def _check_name(path: Path, kind: str) -> None:
    if rate_sheets.kind_of(path) != kind:
        raise InvalidInput(f"{path}: the template's format is {kind}; end the name in .{kind}")


def _stem(template: RateTemplate) -> str:
    return "-".join(re.findall("[A-Za-z0-9_]+", template.name)) or "rates"


def _media_type(kind: str, encoding: str) -> str:
    charset = re.sub(r"[^\w-]+", "-", encoding.lower().removesuffix("-sig"), flags=re.ASCII)
    return rate_sheets.MEDIA_TYPES[kind].replace("utf-8", charset)


def _document(file: MadeFile, template: RateTemplate) -> RatesFile:
    return {
        "number": file.number,
        "name": f"{_stem(template)}-{file.number:04}-{file.holds}.{file.format}",
        "made_at": to_iso(file.made_at),
        "holds": file.holds,
        "dates": file.dates,
        "rows": file.rows,
    }
