"""A template to start from, which lists the owner's own series."""

import json
from pathlib import Path

from controller.errors import InvalidInput
from controller.inventory.model.override import Selection
from controller.service.core import Service
from controller.store.queries.rates import upcoming_by_series

_STARTER = """\
# Take the headings, words and codes from the other system's sample file.
date_form = "YYYY-MM-DD"  # Or "DD.MM.YYYY", "M/D/YYYY" and so on.
format = "csv"            # Or "xlsx".
delimiter = ","
encoding = "utf-8"
decimal_mark = "point"    # Or "comma".
decimal_places = 2
yes = "Y"
no = "N"
no_minimum = 1

# Its headings, in its order, each with what goes under it.
[columns]
# "Property" = { value = "INN01" }
"Room" = "room"
"From" = "from"
"To" = "to"
"Rate" = "price"
"Min stay" = "min_stay"
"No arrival" = "closed_to_arrival"
"Stop sell" = "stop_sell"

# Your series, each with its code there, or [] if it is not sold there.
[rooms]
"""


def starter(service: Service) -> str:
    with service.database.snapshot() as connection:
        names = sorted(filter(None, upcoming_by_series(connection, Selection(), service.clock())))
    # A JSON string is also a TOML string.
    return _STARTER + "".join(
        f'{json.dumps(name, ensure_ascii=False)} = "CODE{number}"\n' for number, name in enumerate(names, 1)
    )


def write_starter(service: Service, path: Path) -> None:
    content = starter(service).encode()
    try:
        with path.open("xb") as file:
            file.write(content)
    except OSError as error:
        raise InvalidInput(f"{path}: cannot be written: {error.strerror}") from None
