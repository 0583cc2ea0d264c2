"""docs/site-file.md must list every key, with the default and unit that the code has."""

import json
import re
from dataclasses import MISSING, fields

import pytest
from site_files import load
from tools import DOCS

from trackwatch.daemon.common.values.kinds import Number
from trackwatch.daemon.site.constants import CONSTANTS, DEFAULTS
from trackwatch.daemon.site.sections.circuit import OWN_KEYS
from trackwatch.daemon.site.sections.device import ChannelSection
from trackwatch.daemon.site.sections.tables import TABLES, header
from trackwatch.daemon.site.warnings import CIRCUIT_RULES, SITE_RULES
from trackwatch.drivers.spec import ChannelSpec, DeviceSpec
from trackwatch.models.circuit.rail import DEFAULT_RAIL_TABLE
from trackwatch.models.setup import Signal

PAGE = (DOCS / "site-file.md").read_text(encoding="utf-8")
MODELS = {header(name): model for name, model in TABLES.items() if name != "defaults"}
MODELS["[device.channels]"] = ChannelSection
SPECS = {"[[device]]": DeviceSpec, "[device.channels]": ChannelSpec}


def documented(heading):
    """Each key's unit and default."""
    section = PAGE.split(f"\n## `{heading}`\n")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \|([^|\n]*)\|([^|\n]*)\|", section, re.MULTILINE)
    return {key: (unit.strip(), default.strip(" `†")) for key, unit, default in rows}


def spelled(default):
    if default is MISSING:
        return "required"
    if default in (None, (), {}):
        return "none"
    if default == DEFAULT_RAIL_TABLE:
        return "below"
    if isinstance(default, bool | tuple):
        return json.dumps(default)
    return f"{default:g}" if isinstance(default, float) else str(default)


@pytest.mark.parametrize("heading", MODELS)
def test_the_keys_of_a_table(heading):
    of_spec = {f.name: f.default for f in fields(SPECS[heading])} if heading in SPECS else {}
    defaults = {
        key: MISSING if field.is_required() else field.default or of_spec.get(key, field.default)
        for key, field in MODELS[heading].model_fields.items()
        if heading != "[[circuit]]" or key in OWN_KEYS
    }
    if "channels" in defaults:
        defaults["channels"] = None
    listed = {key: default for key, (_, default) in documented(heading).items()}
    assert listed == {key: spelled(default) for key, default in defaults.items()}


def test_the_constants():
    listed = documented("[defaults]")
    assert {key: row[1] for key, row in listed.items()} == {
        key: spelled(default) for key, default in DEFAULTS.items()
    }
    units = {c.key: c.read.unit for c in CONSTANTS if isinstance(c.read, Number)}
    assert {key: listed[key][0] for key in units} == units
    for column in zip(*DEFAULT_RAIL_TABLE, strict=True):
        assert " | ".join(f"{value:g}" for value in column) in PAGE


def test_the_signals_and_warnings():
    names = [*Signal, *(rule.__name__ for rule in SITE_RULES + CIRCUIT_RULES)]
    assert [name for name in names if f"`{name}`" not in PAGE] == []


def test_the_example_loads(tmp_path):
    assert load(tmp_path, PAGE.split("```toml")[1].split("```")[0]).devices
