"""Links to other people's systems, one to a folder. Each folder's `connector.py` defines `CONNECTOR`."""

import pkgutil
from functools import cache
from importlib import import_module

from controller.connectors.interface import Connector, Job
from controller.settings import Settings


@cache
def connectors() -> dict[str, Connector]:
    names = sorted(module.name for module in pkgutil.iter_modules(__path__) if module.ispkg)
    return {name: import_module(f"{__name__}.{name}.connector").CONNECTOR for name in names}


def connector_jobs(settings: Settings) -> list[Job]:
    """Return every connector's jobs, with those that are off."""
    return [job for connector in connectors().values() for job in connector.jobs(settings)]
