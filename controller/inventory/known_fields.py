"""Guards that turn a fast path off for features that were added after it.

A fast path names the fields that it handles, not those that it must avoid, so a struct that uses a new field
takes the plain path until someone adds the name.
"""

from collections.abc import Callable
from typing import Any

from msgspec import NODEFAULT, Struct
from msgspec.structs import fields


def uses_only(kind: type[Struct], known: str) -> Callable[[Struct], bool]:
    """Make a test of whether a struct has its default value in every field but the `known` ones.

    `known` holds names separated by spaces. Some tests run on every booking, so each is compiled to one expression,
    such as `struct.product is None and struct.overrides == overrides`. Only the struct's own field names
    go into it. An `attrgetter` in its place makes a replay 5% slower.
    """
    defaults: dict[str, Any] = {
        field.name: field.default if field.default_factory is NODEFAULT else field.default_factory()
        for field in fields(kind)
        if field.name not in known.split()
    }
    tests = [
        f"struct.{name} is {default}" if default is None or default is False else f"struct.{name} == {name}"
        for name, default in defaults.items()
    ]
    test: Callable[[Struct], bool] = eval(f"lambda struct: {' and '.join(tests) or True}", defaults)
    return test
