"""`bookctl` with one of the two checks on a kept answer taken out, for the control runs.

The first argument says which: that its `rows` are unchanged, or that the `clock` has passed no moment that matters.
"""

import sys
from unittest.mock import patch

from controller.cli.main import main
from controller.service.sales.answer_cache import AnswerCache
from controller.service.sales.watched_time import Horizon

CHECKS = {"rows": (AnswerCache, "_version"), "clock": (Horizon, "note")}
with patch.object(*CHECKS[sys.argv.pop(1)], lambda *_: 0):
    main()
