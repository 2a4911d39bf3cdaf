"""Whether a resource's method can use the inputs it has."""

from controller.errors import InvalidField
from controller.inventory.definition import Definition
from controller.optimize.methods import find_method


def check_inputs(definition: Definition) -> None:
    if find_method(definition.method).needs_limits:
        for fare_class in definition.classes[1:]:
            if fare_class.limit is None:
                problem = f"is required by the method {definition.method!r}"
                raise InvalidField(definition.id, fare_class.name, "limit", problem)


def input_warnings(definition: Definition) -> list[str]:
    method = find_method(definition.method)
    warnings = []
    # The lowest class protects nothing, so it needs no forecast.
    unforecast = [c.name for c in definition.classes[:-1] if c.forecast is None]
    if method.uses_forecast and unforecast:
        warnings.append(f"no forecast for {', '.join(unforecast)}, so nothing is protected there")
    if not method.needs_limits and any(c.limit is not None for c in definition.classes):
        warnings.append(f"`limit` is used by the method 'fixed', not by {definition.method!r}")
    return warnings
