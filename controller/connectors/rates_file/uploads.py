"""Making the file that an owner uploads, having it again, and seeing what waits for the next one."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from controller.connectors.rates_file.baseline import FILES_KEPT, Baseline, MadeFile, SentLine
from controller.connectors.rates_file.comparison import Comparison, count_dates, rows_of
from controller.errors import InvalidInput, NotFound, Unavailable
from controller.files import rate_sheets
from controller.files.formats.rate_template import RateTemplate, load_template
from controller.inventory.model.units import to_iso
from controller.schemas.requests import SelectionRequest
from controller.schemas.requests.rates import RatesFileRequest
from controller.schemas.responses.rates import RatesFile, RatesFileResult, RatesFileStatus
from controller.service.core import Service

_MOST_TRIES = 20


class Download(NamedTuple):
    name: str
    media_type: str
    content: bytes


def template_of(service: Service, path: str | os.PathLike[str] | None = None) -> RateTemplate:
    """The template at `path`, or else that of the settings. It is read each time, so an edit needs no restart."""
    if not (path := path or service.settings.rates_file.template):
        raise InvalidInput("there is no template; set rates_file.template", reason="no_template")
    return load_template(path)


def status(service: Service, template: RateTemplate, selection: SelectionRequest) -> RatesFileStatus:
    found = Comparison(service, template, selection)
    return {
        "template": template.name,
        "waiting": count_dates(found.changes().values()),
        "files": [_document(each, template) for each in found.log.files],
        "left_out": found.left_out,
    }


def preview(
    service: Service, template: RateTemplate, request: RatesFileRequest
) -> tuple[Download, dict[str, str]]:
    """Return the file that `make` would, and the series that it leaves out. Nothing is recorded."""
    found, options = _compared(service, template, request), template.options
    lines = found.changes(request.since) if request.is_of_changes else found.lines
    content = rate_sheets.template_sheet(rows_of(lines.values(), template), template)
    name = f"{_stem(template)}-preview.{options.format}"
    return Download(name, _media_type(options.format, options.encoding), content), found.left_out


def make(
    service: Service,
    template: RateTemplate,
    request: RatesFileRequest,
    deliver: Callable[[bytes], None] = lambda _: None,
) -> RatesFileResult:
    """Make the next file and keep it in the database, unless it would be empty.

    Its lines are recorded as in doubt before `deliver` is called, and as sent only once that has returned. So a
    file that a crash leaves behind does no harm, whether or not it is uploaded.
    """
    options = template.options
    for _ in range(_MOST_TRIES):
        found = _compared(service, template, request)
        lines = found.changes(request.since) if request.is_of_changes else found.lines
        if not lines:
            return {"file": None, "left_out": found.left_out}
        number, rows = found.log.number + 1, rows_of(lines.values(), template)
        content = rate_sheets.template_sheet(rows, template)
        sent = {key: SentLine(line, number, template.layout) for key, line in lines.items()}
        in_use = {each.file for each in (found.sent | sent).values()}
        begin = partial(
            found.baseline.begin, number=number, lines=sent, forgotten=found.forgotten, files_in_use=in_use
        )
        if service.transact(begin):
            break
    else:
        raise Unavailable("other rates files are being made; try again")
    deliver(content)
    file = MadeFile(
        number=number,
        made_at=found.now,
        holds="changes" if request.is_of_changes else "all",
        format=options.format,
        encoding=options.encoding,
        dates=count_dates(lines.values()),
        rows=len(rows),
    )
    is_whole = not (request.series or request.first_date or request.last_date)
    service.transact(partial(found.baseline.finish, file=file, content=content, is_whole=is_whole))
    return {"file": _document(file, template), "left_out": found.left_out}


def write(
    service: Service,
    template: RateTemplate,
    request: RatesFileRequest,
    path: Path,
    inputs: Iterable[object] = (),
) -> RatesFileResult:
    """Make the next file at `path`, which may not be one of `inputs`."""
    _check_name(path, template.options.format)
    deliver = partial(rate_sheets.save, path=path, inputs=[template.path, *inputs])
    if not request.changes or request.since is not None:
        return make(service, template, request, deliver)
    with _claimed(path):
        return make(service, template, request, deliver)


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


def save(download: Download, template: RateTemplate, path: Path, inputs: Iterable[object] = ()) -> None:
    _check_name(path, download.name.rpartition(".")[2])
    rate_sheets.save(download.content, path, [template.path, *inputs])


def _compared(service: Service, template: RateTemplate, request: RatesFileRequest) -> Comparison:
    found = Comparison(service, template, request)
    if (request.since or 0) > found.log.number:
        raise InvalidInput(f"since: there is no file {request.since} yet")
    return found


@contextmanager
def _claimed(path: Path) -> Iterator[None]:
    """Reserve a new name. A file that has it may hold changes that were never uploaded, and that no later one has."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise InvalidInput(
            f"{path}: exists, and may hold changes that were not uploaded; upload and delete it, or use another name"
        ) from None
    except OSError as error:
        raise InvalidInput(f"{path}: cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        if path.is_file() and not path.stat().st_size:
            path.unlink()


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
