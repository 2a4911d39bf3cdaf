"""The page that makes files for a channel manager."""

from starlette.responses import Response

from controller.api.routes.rates import attachment
from controller.connectors.rates_file import uploads
from controller.connectors.rates_file.starter import starter
from controller.console.rendering import url
from controller.console.visit import Visit, go_to
from controller.schemas.requests.rates import KeptFileQuery, RatesFileQuery


def show(visit: Visit) -> Response:
    service = visit.service
    if not service.settings.rates_file.template:
        return visit.page("channel", channel=None, starter=starter(service))
    status = uploads.status(service, uploads.template_of(service))
    made = next((each for each in status["files"] if str(each["number"]) == visit.fields.get("made")), None)
    page = visit.page("channel", channel=status, made=made)
    if made and made == status["files"][0]:
        # The browser saves the new file and stays on this page, which already counts it as sent.
        page.headers["Refresh"] = f"0; url={url('channel/file', number=made['number'])}"
    return page


def make_file(visit: Visit) -> Response:
    """The form names the last file that its page showed, so a second press holds the changes of the first too."""
    service = visit.service
    file = uploads.make(service, uploads.template_of(service), visit.parsed(RatesFileQuery))["file"]
    return go_to(url("channel", made=file["number"]) if file else url("channel", done="no_changes"))


def kept_file(visit: Visit) -> Response:
    number = visit.parsed(KeptFileQuery).number
    return attachment(uploads.kept(visit.service, uploads.template_of(visit.service), number)[1])


def preview_file(visit: Visit) -> Response:
    template = uploads.template_of(visit.service)
    return attachment(uploads.preview(visit.service, template, visit.parsed(RatesFileQuery))[0])
