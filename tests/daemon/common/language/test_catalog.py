from importlib.resources import files
from string import Formatter

import pytest

from trackwatch.daemon.common.language.catalog import LANGUAGES, number, phrases, text
from trackwatch.models.circuit import Direction
from trackwatch.models.passes.result import Method, Reason, Verdict

BOOKS = sorted(
    file.name.removesuffix(".toml")
    for file in files("trackwatch.daemon.common.language").iterdir()
    if file.name.endswith(".toml")
)


@pytest.mark.parametrize("book", BOOKS)
def test_every_phrase_is_in_every_language_with_the_same_fields(book):
    for name, versions in phrases(book).items():
        assert set(versions) == set(LANGUAGES), name
        fields = {
            frozenset(field for _, field, _, _ in Formatter().parse(version) if field)
            for version in versions.values()
        }
        assert len(fields) == 1, name


@pytest.mark.parametrize("words", [Verdict, Reason, Method, Direction])
def test_every_word_of_a_pass_has_a_phrase(words):
    assert all(text("uk", f"terms.{words.__name__.lower()}.{word}") for word in words)


def test_numbers_take_the_decimal_mark_of_the_language():
    assert [number(language, 2.406, ".2f") for language in LANGUAGES] == ["2.41", "2,41", "2,41"]
