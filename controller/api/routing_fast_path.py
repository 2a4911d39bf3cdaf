"""A shortcut that takes a valid booking, quote or other simple request straight to its route's function.

FastAPI's routing and dependency solving cost more than a quote does. The shortcut has no rules of its own: it uses
the route's path, annotations and function, and the application's error handlers. It leaves to FastAPI any request
that is not valid, and any route that needs more than one body or a few plain parameters, or returns no Response.
"""

import inspect
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import takewhile
from typing import Annotated, Any, NotRequired, TypeAlias, get_args, get_origin
from urllib.parse import parse_qsl

from fastapi import APIRouter, FastAPI, Request, Response, params
from fastapi.routing import APIRoute
from msgspec import json
from pydantic import BaseModel, TypeAdapter
from starlette.datastructures import Headers
from starlette.types import Message, Receive, Scope, Send
from typing_extensions import TypedDict

_REPEATABLE = list[str] | None
_PLAIN_TYPES = (str, int, str | None, int | None, _REPEATABLE)


class _BodyShortcut:
    """For a POST whose function takes one request model."""

    def __init__(self, body: inspect.Parameter) -> None:
        self._name, self._model = body.name, body.annotation

    @staticmethod
    def suits(route: APIRoute, signature: inspect.Signature) -> bool:
        if route.methods != {"POST"} or route.param_convertors or len(signature.parameters) != 1:
            return False
        (body,) = signature.parameters.values()
        is_model = inspect.isclass(body.annotation) and issubclass(body.annotation, BaseModel)
        return is_model and body.default is body.empty

    def arguments(self, scope: Scope, body: bytes, in_path: dict[str, Any]) -> dict[str, Any]:
        if Headers(scope=scope).get("content-type", "").partition(";")[0] != "application/json":
            raise ValueError("the body is not plain JSON")
        return {self._name: self._model.model_validate(json.decode(body))}


class _QueryShortcut:
    """For a GET whose function takes texts and whole numbers from the URL."""

    def __init__(self, parameters: Sequence[inspect.Parameter]) -> None:
        self._parameters = parameters
        self._repeatable = {each.name for each in parameters if _type_of(each) == _REPEATABLE}

    @staticmethod
    def suits(route: APIRoute, signature: inspect.Signature) -> bool:
        return route.methods == {"GET"} and all(map(_is_plain, signature.parameters.values()))

    @cached_property
    def _given(self) -> TypeAdapter[dict[str, Any]]:
        fields = {
            each.name: each.annotation if each.default is each.empty else NotRequired[each.annotation]
            for each in self._parameters
        }
        return TypeAdapter(TypedDict("Arguments", fields))  # type: ignore[operator]

    def arguments(self, scope: Scope, body: bytes, in_path: dict[str, Any]) -> dict[str, Any]:
        given: dict[str, Any] = {}
        for name, value in parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True):
            if name in self._repeatable:
                given.setdefault(name, []).append(value)
            else:
                given[name] = value
        return self._given.validate_python(given | in_path)


_Shortcut: TypeAlias = _BodyShortcut | _QueryShortcut


def _type_of(parameter: inspect.Parameter) -> object:
    annotation = parameter.annotation
    return get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation


def _is_plain(parameter: inspect.Parameter) -> bool:
    """Whether FastAPI would take the parameter from the URL as the shortcut does."""
    kind, marks = _type_of(parameter), getattr(parameter.annotation, "__metadata__", ())
    return (
        kind in _PLAIN_TYPES
        and all(isinstance(mark, params.Query) for mark in marks)
        # A list with no mark is a body, and one with an alias would be looked for under the wrong name.
        and (kind != _REPEATABLE or [mark.validation_alias for mark in marks] == [None])
        and (parameter.default is parameter.empty or isinstance(parameter.default, str | int | None))
    )


def _shortcut(route: APIRoute) -> _Shortcut | None:
    if route.dependencies or not inspect.iscoroutinefunction(route.endpoint):
        return None
    signature = inspect.signature(route.endpoint)
    if signature.return_annotation is not Response:
        return None
    if _BodyShortcut.suits(route, signature):
        return _BodyShortcut(*signature.parameters.values())
    if _QueryShortcut.suits(route, signature):
        return _QueryShortcut(list(signature.parameters.values()))
    return None


class RoutingFastPath:
    """Wraps a finished `app`, whose first routers are `routers`, included in this order and with nothing added."""

    def __init__(self, app: FastAPI, *routers: APIRouter) -> None:
        self._app = app
        # Middleware and the application's dependencies apply to every route, so either rules out all shortcuts.
        listed = [] if app.user_middleware or app.router.dependencies else routers
        # The first route that matches wins, so the table must end before anything whose paths it cannot see.
        routes: Any = takewhile(
            lambda route: isinstance(route, APIRoute), (route for each in listed for route in each.routes)
        )
        self._routes: dict[str, list[tuple[APIRoute, _Shortcut | None]]] = defaultdict(list)
        for route in routes:
            for method in route.methods:
                self._routes[method].append((route, _shortcut(route)))

    @property
    def paths(self) -> list[str]:
        """The paths of the routes that have a shortcut."""
        return [route.path for routes in self._routes.values() for route, shortcut in routes if shortcut]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        for route, shortcut in self._routes.get(scope["method"], ()):
            if match := route.path_regex.match(scope["path"]):
                if shortcut is None:
                    break
                in_path = {
                    name: route.param_convertors[name].convert(text)
                    for name, text in match.groupdict().items()
                }
                return await self._answer(route, shortcut, in_path, scope, receive, send)
        return await self._app(scope, receive, send)

    async def _answer(
        self,
        route: APIRoute,
        shortcut: _Shortcut,
        in_path: dict[str, Any],
        scope: Scope,
        receive: Receive,
        send: Send,
    ) -> None:
        message = await receive()  # The guard has gathered the whole body into one message.
        try:
            arguments = shortcut.arguments(scope, message["body"], in_path)
        except (ValueError, RecursionError):
            return await self._app(scope, with_message_unread(message, receive), send)
        scope["route"] = route
        try:
            response: Response = await route.endpoint(**arguments)
        except Exception as error:
            return await self._answer_error(error, scope, receive, send)
        return await response(scope, receive, send)

    async def _answer_error(self, error: Exception, scope: Scope, receive: Receive, send: Send) -> None:
        handlers = self._app.exception_handlers
        kind = next((kind for kind in type(error).__mro__ if kind in handlers), None)
        if kind is not None:
            answer = handlers[kind](Request(scope), error)
            response = answer if isinstance(answer, Response) else await answer
            await response(scope, receive, send)
        if kind in (None, Exception):
            raise error  # As FastAPI does with an unexpected error, so that the server logs it.


def with_message_unread(message: Message, receive: Receive) -> Receive:
    """A `receive` that first gives back a message that has already been read."""
    pending = [message]

    async def receive_again() -> Message:
        return pending.pop() if pending else await receive()

    return receive_again
