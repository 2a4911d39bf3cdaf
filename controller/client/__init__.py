"""The public Python API: `Controller`, whose methods are kept in a module for each subject."""

import os
from collections.abc import Callable
from datetime import datetime
from typing import Self

from controller.client.analysis import AnalysisMethods
from controller.client.connectors import ConnectorMethods
from controller.client.figures import FigureMethods
from controller.client.forecasts import ForecastMethods
from controller.client.inventory import InventoryMethods
from controller.client.journal import JournalMethods
from controller.client.overrides import OverrideMethods
from controller.client.rates import RateMethods
from controller.client.sales import SalesMethods
from controller.client.series import SeriesMethods
from controller.inventory.model.units import to_instant
from controller.schemas import values
from controller.schemas.fields import checked
from controller.service.core import Service, login_name, system_clock
from controller.settings import load_settings


class Controller(
    InventoryMethods,
    SeriesMethods,
    ForecastMethods,
    SalesMethods,
    RateMethods,
    OverrideMethods,
    AnalysisMethods,
    FigureMethods,
    JournalMethods,
    ConnectorMethods,
):
    """A connection to a controller's database, which works whether or not a daemon is running.

    Threads may share one. Results are typed dicts, in the shapes that HTTP and `--json` give. Besides the
    errors that it lists, any method that uses the database may raise `Unavailable`.

    Args:
        database_url: A SQLite, PostgreSQL or MariaDB database. The default comes from the settings.
        config: A TOML file of settings. BOOKCTL_* variables override it, as on the command line.
        clock: A function that returns the current time, for tests.
        author: Who the journal names for changes to inventory. The default is the login name.

    Raises:
        InvalidInput: A setting cannot be used.
        Unavailable: The database is unreachable or too busy.
        SchemaMismatch: The database belongs to an older or a newer release.

    Example:
        The example of every method starts from this flight of 20 seats, of which 11 are protected for Y.

        >>> from datetime import datetime
        >>> from controller import Controller
        >>> ctl = Controller("sqlite:///example.db", clock=lambda: datetime(2035, 1, 1))
        >>> flight = {"resource": "XY100:2035-03-01", "capacity": 20, "departs_at": "2035-03-01T09:00"}
        >>> full_fare = {"class": "Y", "fare": 300, "mean": 10, "sd": 3}
        >>> discount = {"class": "Q", "fare": 100, "mean": 30, "sd": 8}
        >>> ctl.load([flight | full_fare, flight | discount])["created"]
        1
    """

    def __init__(
        self,
        database_url: str | None = None,
        *,
        config: str | os.PathLike[str] | None = None,
        clock: Callable[[], datetime] | None = None,
        author: str | None = None,
    ) -> None:
        settings = load_settings(config, database_url=database_url)
        name = login_name() if author is None else checked("author", values.name, author)
        service = Service(settings, (lambda: to_instant(clock(), settings.zone)) if clock else system_clock)
        self._service = service.acting_for(name)

    def close(self) -> None:
        """Release the database connections, as leaving a `with` block does.

        Example:
            >>> ctl.close()
        """
        self._service.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
