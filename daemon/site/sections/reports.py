"""`[reports]`: what the daemon makes and mails by itself, and who signs it."""

from typing import Annotated

from pydantic import PlainValidator

from trackwatch.daemon.common.values.kinds import Choice, Flag, read_name
from trackwatch.daemon.site.sections.base import Section

FORMATS = ("pdf", "xlsx", "csv", "html", "json")
_MOST_SIGNERS = 8


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def _read_formats(value: object) -> tuple[str, ...]:
    if value == []:
        raise ValueError('must name a format or more, as in ["pdf", "xlsx"].')
    return tuple(dict.fromkeys(map(Choice(FORMATS), _listed(value))))


def _read_signers(value: object) -> tuple[str, ...]:
    if len(_listed(value)) > _MOST_SIGNERS:
        raise ValueError(f"must list at most {_MOST_SIGNERS} people.")
    return tuple(map(read_name, _listed(value)))


class ReportSettings(Section):
    quarterly: Flag = True
    summary: Annotated[str, PlainValidator(Choice(("none", "daily", "weekly")))] = "none"
    formats: Annotated[tuple[str, ...], PlainValidator(_read_formats)] = ("pdf",)
    signers: Annotated[tuple[str, ...], PlainValidator(_read_signers)] = ()
