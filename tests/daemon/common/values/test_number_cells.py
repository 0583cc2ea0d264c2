import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trackwatch.daemon.common.values.cells import CellError, Cells
from trackwatch.daemon.common.values.number_cells import NumberCells
from trackwatch.daemon.common.values.numbers import MISSING_WORDS, Notation


def read(texts):
    return NumberCells(Notation(",")).read(Cells.of(texts)).tolist()


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.lists(st.floats(-1e30, 1e30), min_size=1),
    st.sampled_from(["{!r}", "{:.3f}", "{:+.0f}", "{:.18e}", "{:G}", "{:.25f}"]),
)
def test_numbers_agree_with_float(numbers, form):
    texts = [form.format(number) for number in numbers]
    assert read(texts) == pytest.approx(list(map(float, texts)), rel=5e-16, abs=0)


def test_up_to_fifteen_digits_are_exact():
    texts = ["0.1", "0.28", "-0.35", "1791000000.02", "5.2e-01", ".5", "5.", "123456.789012345"]
    assert read(texts) == list(map(float, texts))


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.text("0159.,+-eE_ \0x", max_size=7).filter(lambda t: t.strip() not in MISSING_WORDS))
def test_all_at_once_takes_what_one_by_one_takes(text):
    try:
        expected = Notation(",").number(text)
    except ValueError:
        with pytest.raises(CellError) as refusal:
            read(["1", text])
        assert refusal.value.index == 1
    else:
        assert read(["1", text]) == [1, expected]
