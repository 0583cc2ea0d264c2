import pytest

from trackwatch.daemon.common.values.kinds import Number
from trackwatch.daemon.common.values.units import power_of_ten
from trackwatch.daemon.site.constants import CONSTANTS


@pytest.mark.parametrize(
    ("wanted", "power", "spellings"),
    [
        ("V", 0, "V|v|В|B|Volts|Vrms|V AC|В эфф.|[V]|-|"),
        ("V", -3, "mV|MV|мВ|мB|millivolts|(mV rms)"),
        ("V", -6, "uV|µV|μV|мкВ"),
        ("V", 3, "kV|кВ"),
        ("A", 0, "A|А|Amps"),
        ("A", -3, "mA|мА"),
        ("Ω", -3, "mΩ|мОм|mohm"),
        ("Ω", 6, "MΩ|МОм"),
        ("Ω·km", 0, "Ом·км|ohm km|Ohm*km"),
        ("Ω·km", -3, "Ω·m"),
        ("nF/km", 3, "µF/km|nF/m"),
    ],
)
def test_spellings(wanted, power, spellings):
    assert {power_of_ten(text, wanted) for text in spellings.split("|")} == {power}


@pytest.mark.parametrize("text", ["A", "VA", "Vpp", "dBV", "%", "V/m", "m"])
def test_another_measure_is_refused(text):
    with pytest.raises(ValueError, match="does not convert to V"):
        power_of_ten(text, "V")


def test_every_constant_may_be_written_with_its_own_unit():
    for read in (c.read for c in CONSTANTS if isinstance(c.read, Number)):
        assert read(f"{read.most:f} {read.unit}") == read.most
