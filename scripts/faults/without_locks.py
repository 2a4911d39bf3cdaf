"""`bookctl` with the lock on resources taken out, for the control run."""

from unittest.mock import patch

from controller.cli.main import main
from controller.store import queries

read = queries.resources
with patch.object(queries, "resources", lambda connection, ids, lock=False: read(connection, ids)):
    main()
