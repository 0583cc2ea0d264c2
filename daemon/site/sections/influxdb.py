"""`[influxdb]`: the server that results are sent to."""

import os
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import PlainValidator, model_validator

from trackwatch.daemon.common.files.text import read_text as read_text_file
from trackwatch.daemon.common.values.kinds import Number, SitePath, Text, read_flag, read_text
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.site.sections.base import Section


def _read_url(value: object) -> str:
    url = read_text(value)
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or " " in url:
        raise ValueError('must be an address such as "http://127.0.0.1:8086".')
    return url.rstrip("/")


class InfluxSettings(Section):
    url: Annotated[str, PlainValidator(_read_url)]
    bucket: Text = "trackwatch"
    org: Text | None = None
    token_env: Text | None = None
    token_file: SitePath | None = None
    gzip: Annotated[bool, PlainValidator(read_flag)] = False
    backlog_alarm_s: Annotated[float, PlainValidator(Number(1, 1e7, "s"))] = 300.0

    @model_validator(mode="after")
    def _one_source_of_token(self) -> Self:
        if self.token_env and self.token_file:
            raise ValueError("give token_env or token_file, not both.")
        return self

    def token(self) -> str | None:
        """Read on each call, so that commands which send nothing need no secret."""
        if self.token_env:
            token, source = os.environ.get(self.token_env, ""), f"the variable {self.token_env}"
        elif self.token_file:
            token, source = read_text_file(self.token_file), str(self.token_file)
        else:
            return None
        if len(token.strip().splitlines()) != 1:
            raise InputError(f"[influxdb]: {source} must hold the token, on one line.")
        return token.strip()
