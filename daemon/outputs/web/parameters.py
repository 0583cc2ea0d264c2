"""Reads a request's query or JSON body. Whatever is wrong gets a 400 that names the parameter."""

import json
import math
from collections.abc import Callable, Collection, Mapping
from typing import Self, TypeVar

from aiohttp import web

from trackwatch.daemon.common.language.catalog import LANGUAGES
from trackwatch.daemon.common.values import times
from trackwatch.daemon.common.values.kinds import Choice, Whole, read_name, read_text
from trackwatch.daemon.common.values.spelling import quoted, suggestion
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.outputs.web.replies import RefusalError
from trackwatch.daemon.site.model import Site

T = TypeVar("T")

DEFAULT_LIMIT, GREATEST_LIMIT = 100, 1000
read_id = Whole(1, 2**53)


class Parameters:
    """A request's parameters. An unknown one is refused, or a mistyped filter would give all."""

    def __init__(self, given: Mapping[str, object], known: Collection[str], site: Site) -> None:
        self._given, self._site = given, site
        for name in given:
            if name not in known:
                hint = suggestion(name, known) or f" The parameters are: {', '.join(known)}."
                raise bad_parameter(quoted(name), "is not a parameter here." + hint * bool(known))

    @classmethod
    def of_query(cls, request: web.Request, site: Site, *known: str) -> Self:
        for name in request.query:
            if len(request.query.getall(name)) > 1:
                raise bad_parameter(quoted(name), "is given twice.")
        return cls(request.query, known, site)

    @classmethod
    async def of_body(cls, request: web.Request, site: Site, *known: str) -> Self:
        body = await request.read()
        # No HTML form can send this type, and no other site's script may without asking first.
        if body and request.content_type != "application/json":
            cause = "Send a JSON object, with the header Content-Type: application/json."
            raise RefusalError(415, "not_json", cause)
        try:
            given = json.loads(body or b"{}")
        except (ValueError, RecursionError) as error:
            raise RefusalError(400, "not_json", f"The body is not JSON: {error}") from error
        if not isinstance(given, dict):
            raise RefusalError(400, "not_json", "The body must be a JSON object.")
        return cls(given, known, site)

    def optional(self, name: str, read: Callable[[object], T]) -> T | None:
        if (value := self._given.get(name)) in (None, ""):
            return None
        try:
            return read(value)
        except (ValueError, InputError) as error:
            raise bad_parameter(name, str(error)) from error

    def required(self, name: str, read: Callable[[object], T]) -> T:
        if (value := self.optional(name, read)) is None:
            raise bad_parameter(name, "is missing.")
        return value

    def read_time_s(self, value: object) -> float:
        text = repr(value) if isinstance(value, float) else read_text(value)
        return times.read_time_s(text, self._site.post.zone)

    def span_s(self) -> tuple[float, float]:
        start_s = self.optional("from", self.read_time_s) or -math.inf
        stop_s = self.optional("to", self.read_time_s) or math.inf
        if stop_s <= start_s:
            raise bad_parameter("to", "must be later than from.")
        return start_s, stop_s

    def circuit(self) -> str | None:
        """The circuit's name is not checked, since a removed circuit still has records."""
        return self.optional("circuit", read_name)

    def limit(self) -> int:
        return self.optional("limit", Whole(1, GREATEST_LIMIT)) or DEFAULT_LIMIT

    def language(self) -> str:
        return self.optional("language", Choice(LANGUAGES)) or self._site.post.language


def id_in_path(request: web.Request) -> int:
    try:
        return read_id(request.match_info["id"])
    except ValueError as error:
        raise bad_parameter("id", str(error)) from error


def bad_parameter(name: str, cause: str) -> RefusalError:
    return RefusalError(400, "bad_parameter", f"{name}: {cause}", parameter=name.strip('"'))
