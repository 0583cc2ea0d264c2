"""Finding the name that someone meant."""

import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

# Cyrillic letters that print like Latin ones, at least as capitals.
_AS_LATIN = str.maketrans("авекмнорстухіјѕ", "abekmhopctyxijs")


def appearance(text: str) -> str:
    """The same for texts that differ only in case, spaces, invisible marks or alphabet."""
    letters = unicodedata.normalize("NFKC", text).casefold().translate(_AS_LATIN)
    return "".join(c for c in letters if not c.isspace() and unicodedata.category(c) != "Cf")


def printable(text: str) -> str:
    """The text as a message shows it: of bounded length, and with nothing invisible."""
    shown = text[:80]
    if not shown.isprintable():
        shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in shown)
    return f"{shown}..." if len(text) > 80 else shown


def quoted(text: str) -> str:
    return f'"{printable(text)}"'


def nearest(word: str, names: Iterable[str]) -> str | None:
    by_appearance = {appearance(name): name for name in names}
    wanted = appearance(word[:200])
    # A key without its unit, such as `length`, is nearer to `length_m` than its letters show.
    with_unit = [name for name in by_appearance if name.startswith(wanted + "_")]
    # In a name as short as 7P, one wrong letter is half of it.
    likeness = 0.0 if with_unit else 0.5 if len(wanted) <= 2 else 0.6
    found = get_close_matches(wanted, with_unit or by_appearance, 1, likeness)
    return by_appearance[found[0]] if found else None


def suggestion(word: str, names: Iterable[str]) -> str:
    """A sentence to put after a message, or nothing if no name is near."""
    name = nearest(word, names)
    if name is None:
        return ""
    if appearance(name) == appearance(word) and _cyrillic(name) != _cyrillic(word):
        return f" Did you mean {quoted(name)}? One has Latin letters where the other has Cyrillic."
    return f" Did you mean {quoted(name)}?"


def _cyrillic(text: str) -> list[bool]:
    return [unicodedata.name(c, "").startswith("CYRILLIC") for c in text if c.isalpha()]
