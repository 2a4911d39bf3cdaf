"""Products, which are sold over several resources: the legs of a trip, or the nights of a stay."""

from msgspec import Struct

from controller.inventory.model.definition import Forecast
from controller.inventory.model.units import Money


class Product(Struct, frozen=True, omit_defaults=True):
    id: str
    resources: tuple[str, ...]
    fare: Money
    forecast: Forecast | None = None
    curve: str | None = None
    fare_class: str | None = None
    """The class that it books on legs under class limits. Overrides on that class also reach it."""
    position: int = 0
    """The order in which it was first loaded, which breaks ties between products of equal value."""
    # For the method `price`. None follows its legs.
    frat5: float | None = None
    min_price: Money | None = None
    max_price: Money | None = None
    price_step: Money | None = None


class ProductChange(Struct, frozen=True):
    """A new or replaced product. Its forecast is kept apart until the rule can give it a time."""

    product: Product
    mean: float | None
    sd: float | None
    as_of: int | None
    position: int | None = None
    """Its position if it is new, where a load sets products out of their order. None puts it last."""
