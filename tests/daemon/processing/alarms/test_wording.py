import json
import math
import re

import pytest
from tools import DOCS

from trackwatch.daemon.common.language.catalog import LANGUAGES
from trackwatch.daemon.processing.alarms.wording import describe, severity
from trackwatch.daemon.service.device_findings import DeviceWatch
from trackwatch.drivers.causes import Cause
from trackwatch.drivers.readings import DeviceHealth
from trackwatch.models.diagnosis.finding import Kind

PAGE = DOCS / "alarms.md"


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("evidence", [{}, {"level_v": "text", "limit_v": None, "age_s": math.nan}])
def test_every_kind_has_words_whatever_its_evidence(language, evidence):
    for kind in Kind:
        title, message, advice = describe(kind, evidence, "7П {0}", language)
        assert title.startswith("7П {0}: ")
        assert message.startswith(title)
        assert advice.endswith(".")
        assert describe(kind, evidence, None, language, cleared=True).message != message


def test_a_message_gives_the_circuit_the_value_the_limit_and_the_cause():
    evidence = {"level_v": 0.381, "limit_v": 0.403, "cause": "generator"}
    assert describe(Kind.LEVEL_LOW, evidence, "7П", "uk").message == (
        "7П: На приймачі вільного кола 0,381 В за норми не менше 0,403 В. "
        "Імовірна причина: занижена напруга генератора."
    )


def test_the_post_s_own_causes_are_quoted():
    message = describe(Kind.DEVICE_OFFLINE, {"bus": "com1", "cause": "{no} reply"}, "adc", "en")[1]
    assert message == "adc: No answer on com1. Reported: {no} reply."


def test_the_manual_lists_every_kind_with_its_severity():
    rows = re.findall(r"^\| `(\w+)` \| (\w+) \|", PAGE.read_text("utf-8"), re.MULTILINE)
    assert dict(rows) == {kind.value: severity(kind) for kind in Kind}


def test_a_devices_cause_is_in_the_readers_language_also_once_it_is_stored():
    health = DeviceHealth("adc1", "bus", False, Cause("no_reply", timeout_s=0.3))
    finding, *_ = DeviceWatch(10).follow([health], 0)
    stored = json.loads(json.dumps(finding.evidence))
    en, uk = (describe(finding.kind, stored, "adc1", each).message for each in ("en", "uk"))
    assert "no reply in 0.3 s" in en
    assert "немає відповіді за 0,3 с" in uk
