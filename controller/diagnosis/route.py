"""The doctor over HTTP."""

from fastapi import APIRouter

from controller.diagnosis.examine import report
from controller.schemas.responses.doctor import DoctorReport
from controller.settings import Settings


def doctor_routes(settings: Settings) -> APIRouter:
    router = APIRouter(tags=["operations"])

    # A POST needs the admin role, which this must, since it shows accounts, hosts and rows of the feed.
    @router.post("/v1/doctor")
    def run_doctor() -> DoctorReport:
        """Check the daemon's databases and connectors, from the daemon's machine. Nothing is changed."""
        return report(lambda: settings)

    return router
