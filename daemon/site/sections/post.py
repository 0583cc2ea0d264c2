"""`[post]`: the interlocking post itself."""

from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import Field, PlainValidator

from trackwatch.daemon.common.values.kinds import Choice, Name, Positive, SitePath, read_text
from trackwatch.daemon.common.values.spelling import nearest, quoted, suggestion
from trackwatch.daemon.site.sections.base import Section
from trackwatch.models.setup import ALS_NORM_A

LANGUAGES = ("en", "uk", "ru")


def _read_timezone(value: object) -> str:
    name = read_text(value)
    try:
        return ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        known = {zone.casefold(): zone for zone in sorted(available_timezones())}
    if name.casefold() in known:
        return known[name.casefold()]
    cities = {zone.partition("/")[2]: zone for zone in known.values() if "/" in zone}
    city = None if "/" in name or any(map(str.isdigit, name)) else nearest(name, cities)
    hint = suggestion(cities[city] if city else name, known.values() if city or "/" in name else ())
    raise ValueError(
        f"{quoted(name)} is not a time zone." + (hint or ' Name one such as "Europe/Kyiv".')
    )


class Post(Section):
    name: Name
    timezone: Annotated[str, PlainValidator(_read_timezone)]
    traction: Annotated[str, PlainValidator(Choice(ALS_NORM_A))]
    data_dir: SitePath = Field(default=Path("data"), validate_default=True)
    language: Annotated[str, PlainValidator(Choice(LANGUAGES))] = "en"
    summary_s: Positive = 10.0
    circuits_file: SitePath | None = None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)
