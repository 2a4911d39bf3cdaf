"""`bookctl` with the lock on resources taken out, for the control run."""

from unittest.mock import patch

from controller.cli.main import main
from controller.store.queries import inventory

read = inventory.resources
with patch.object(inventory, "resources", lambda connection, ids, **_: read(connection, ids)):
    main()
