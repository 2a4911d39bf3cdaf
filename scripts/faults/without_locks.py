"""`bookctl` with the lock on resources taken out, for the control run."""

from unittest.mock import patch

from controller.cli.main import main
from controller.store import queries

with patch.object(queries, "_RESOURCES_LOCKED", queries._RESOURCES):
    main()
