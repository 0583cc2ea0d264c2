"""`[web]`: where the post's page and API listen, and who may use them."""

import ipaddress
import re
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from trackwatch.daemon.common.values.kinds import SitePath, read_name, read_text
from trackwatch.daemon.common.values.spelling import quoted, suggestion
from trackwatch.daemon.site.passwords import is_hash
from trackwatch.daemon.site.sections.base import Section

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8080
_LISTEN = re.compile(r"(?:(?:\[(?P<ipv6>[0-9a-fA-F:.]+)\]|(?P<host>[\w.-]*)):)?(?P<port>\d{1,5})")
_HOW_TO_ADD = "`trackwatch password NAME` prints the line to put under [web.users]."


def parse_listen(text: str) -> tuple[str, int]:
    """The host and port of HOST:PORT. A port alone means loopback."""
    match = _LISTEN.fullmatch(text)
    if not match or int(match["port"]) > 65535:
        raise ValueError(
            f'must be a host and a port up to 65535, such as "127.0.0.1:8080", not {quoted(text)}.'
        )
    return match["ipv6"] or match["host"] or LOOPBACK, int(match["port"])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def read_user_name(value: object) -> str:
    name = read_name(value)
    if ":" in name:
        raise ValueError("must not hold a colon, which HTTP takes for the end of a name.")
    return name


def _read_listen(value: object) -> str:
    text = read_text(value)
    parse_listen(text)
    return text


def _read_users(value: object) -> dict[str, str]:
    if not isinstance(value, dict):
        raise ValueError(f"must be a table of names and password hashes. {_HOW_TO_ADD}")
    users = {}
    for name, stored in value.items():
        if not isinstance(stored, str) or not is_hash(stored.strip()):
            raise ValueError(f"{quoted(name)} must have a password's hash. {_HOW_TO_ADD}")
        try:
            users[read_user_name(name)] = stored.strip()
        except ValueError as error:
            raise ValueError(f"the name {quoted(name)} {error}") from error
    return users


def _read_viewers(value: object) -> tuple[str, ...]:
    return tuple(map(read_name, value if isinstance(value, list) else [value]))


def _read_hosts(value: object) -> tuple[str, ...]:
    names = [read_text(each).lower() for each in (value if isinstance(value, list) else [value])]
    for name in names:
        if not re.fullmatch(r"[\w.-]+", name):
            raise ValueError(f'must be names such as "post7.rail.example", not {quoted(name)}.')
    # Browsers send a Cyrillic name in its ASCII form.
    return tuple(name.encode("idna").decode() for name in names)


class WebSettings(Section):
    listen: Annotated[str, PlainValidator(_read_listen)] = f"{LOOPBACK}:{USUAL_PORT}"
    users: Annotated[Mapping[str, str], PlainValidator(_read_users)] = {}
    viewers: Annotated[tuple[str, ...], PlainValidator(_read_viewers)] = ()
    hosts: Annotated[tuple[str, ...], PlainValidator(_read_hosts)] = ()
    tls_certificate: SitePath | None = None
    tls_key: SitePath | None = None

    @model_validator(mode="after")
    def _closed_to_strangers(self) -> Self:
        outside = [name for name in (self.host, *self.hosts) if not is_loopback(name)]
        if outside and not self.users:
            raise ValueError(
                f"other computers can reach {quoted(outside[0])}, so it needs users. {_HOW_TO_ADD}"
            )
        # A slip in a viewer's name would leave that user free to change things.
        for name in self.viewers:
            if name not in self.users:
                hint = suggestion(name, self.users) or f" {_HOW_TO_ADD}"
                raise ValueError(f"{quoted(name)} is in viewers, but is not a user.{hint}")
        if self.tls_key and not self.tls_certificate:
            raise ValueError("tls_key needs its tls_certificate.")
        return self

    @property
    def host(self) -> str:
        return parse_listen(self.listen)[0]

    @property
    def port(self) -> int:
        return parse_listen(self.listen)[1]
