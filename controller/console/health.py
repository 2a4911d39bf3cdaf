"""The page on the daemon itself."""

from starlette.responses import Response

from controller.console.visit import Visit
from controller.jobs import jobs
from controller.service.operations import alerts, status

_SHOWN = 100


def show(visit: Visit) -> Response:
    service = visit.service
    now = status.status(service)
    urgent = alerts.current(service, _SHOWN, now["alerts"].keys() - {"pace"})
    return visit.page(
        "health",
        status=now,
        jobs=jobs(service.settings),
        alerts=urgent + alerts.current(service, _SHOWN - len(urgent), ["pace"]),
        about_resources=alerts.ABOUT_A_RESOURCE,
        set_aside=status.set_aside(service, _SHOWN),
    )
