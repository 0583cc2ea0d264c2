"""The handlers' replies: JSON, part of a long list, or a refusal that names its cause."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from aiohttp import web

from trackwatch.models.arrays import Floats


class RefusalError(Exception):
    """A refused request. The page translates its `code`, and fills in the `facts`."""

    def __init__(self, status: int, code: str, cause: str, **facts: object) -> None:
        super().__init__(cause)
        self.status = status
        self.body = {"error": cause, "code": code, **facts}


def encoded(value: object) -> bytes:
    try:
        return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()
    except ValueError:
        # JSON has no NaN or infinity, and one odd figure must not hide a whole list.
        return encoded(json.loads(json.dumps(value), parse_constant=lambda _: None))


def json_reply(value: object, status: int = 200) -> web.Response:
    """A reply with `value` as JSON. Bytes are taken as JSON that is already encoded."""
    body = value if isinstance(value, bytes) else encoded(value)
    return web.Response(body=body, status=status, content_type="application/json")


def list_reply(
    request: web.Request, items: Sequence[Mapping[str, Any]], limit: int, key: str = "id"
) -> web.Response:
    """The first `limit` items, with a link to the rest if `items` holds more."""
    reply = json_reply(items[:limit])
    if len(items) > limit:
        following = request.rel_url.update_query(after=items[limit - 1][key])
        reply.headers["Link"] = f'<{following}>; rel="next"'
    return reply


def column(values: Floats, decimals: int) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.round(decimals).tolist()]
