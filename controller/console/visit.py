"""One request to the console: who makes it, what it says, and ways to answer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from controller.api.access import Access
from controller.console.rendering import render
from controller.errors import InvalidInput
from controller.schemas import values
from controller.schemas.fields import RequestT, checked, parse
from controller.service.catalogue.house import House, house
from controller.service.core import Service
from controller.service.figures.trade_words import house_currency, words_for_resource, words_for_series
from controller.wording import PLAIN_WORDS, Words

_NOTICES = {
    "applied": "The override is in force.",
    "lifted": "The override is lifted.",
    "approved": "The approved rates are in force.",
    "no_changes": "No date is waiting, so no file was made.",
    "withdrawn": "It is withdrawn from sale.",
    "reopened": "It is no longer withdrawn.",
    "removed": "It is removed. The journal keeps its entries.",
    "saved": "The changes are saved, and the limits follow them.",
    "published": "Re-optimised, with new limits.",
    "unchanged": "Re-optimised: the limits were already right.",
    "frozen": "It is frozen, so its limits stay as they are.",
    "stale": "It changed meanwhile, and will be re-optimised again.",
}


@dataclass
class Visit:
    service: Service
    access: Access
    request: Request
    fields: dict[str, str]
    """The fields of the query string, or of the form for a POST. Empty fields are left out."""
    form_key: str
    """The secret that each form must send back, as a defence against cross-site request forgery."""
    name: str | None = None
    """The name of the token that signed in, or None if the daemon has no tokens."""
    role: str | None = None

    def required(self, name: str) -> str:
        if name not in self.fields:
            raise InvalidInput(f"{name}: is required")
        return self.fields[name]

    def parsed(self, model: type[RequestT]) -> RequestT:
        """Validate the fields that the model declares, and ignore the others."""
        names = {field.alias or name for name, field in model.model_fields.items()}
        return parse(model, {name: value for name, value in self.fields.items() if name in names})

    @property
    def author(self) -> str | None:
        return self.name or self.fields.get("author")

    @property
    def signed_service(self) -> Service:
        """The service through which to change inventory, so that the journal names this visitor."""
        return self.service.acting_for(checked("author", values.name, self.author or "console"))

    @property
    def address(self) -> str:
        scope = self.request.scope
        return str(
            scope["path"] + (f"?{query.decode('latin-1')}" if (query := scope["query_string"]) else "")
        )

    @cached_property
    def house(self) -> House:
        return house(self.service)

    @cached_property
    def words(self) -> Words:
        """The words of the resource or series that the page is about, or else of the whole house."""
        if key := self.fields.get("resource") or self.fields.get("id"):
            return words_for_resource(self.service, key) if key.isprintable() else PLAIN_WORDS
        if name := self.fields.get("series"):
            return words_for_series(self.service, [name]) if name.isprintable() else PLAIN_WORDS
        return self.house.words

    def page(self, template: str, status: int = 200, /, **context: Any) -> Response:
        # An error page must not need the database, which may be the cause.
        may_read = self.role and template != "error"
        common = {
            "visit": self,
            "notice": _NOTICES.get(self.fields.get("done", "")),
            "problem": None,
            "currency": house_currency(self.service) if may_read else "",
            "trade": self.words if may_read else PLAIN_WORDS,
        }
        return HTMLResponse(render(template, self.service.zone, **(common | context)), status)


def go_to(address: str) -> Response:
    return RedirectResponse(address, 303)
