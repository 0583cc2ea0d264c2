"""`circuits_file`: a circuit a row, with the keys of `[[circuit]]` as columns."""

from pathlib import Path

from trackwatch.daemon.common.files.table import Row, read_table
from trackwatch.daemon.common.values.kinds import Number
from trackwatch.daemon.common.values.spelling import suggestion
from trackwatch.daemon.common.values.units import is_prefixed
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.site.constants import CONSTANTS
from trackwatch.daemon.site.problems import Place, Problems
from trackwatch.daemon.site.sections.circuit import CircuitSection
from trackwatch.daemon.site.validation import Checked, label, validate

# A table has no comments, so it may have these columns, which are not read.
_NOTE_COLUMNS = {"note", "notes", "remarks", "comment", "примітка", "примечание", "№"}
_TOTAL_WORDS = {"total", "разом", "усього", "всього", "итого", "всего"}

_UNITS = {"k_per": "A/V"} | {
    key: c.read.unit for c in CONSTANTS if isinstance(c.read, Number) for key in c.keys
}
_LISTS = ("chokes", "branches", "rail_table")


def read_circuit_table(post: Checked, problems: Problems) -> list[Checked] | None:
    """None if the table could not be read at all."""
    path: Path | None = post.given["circuits_file"]
    if path is None:
        return None
    try:
        rows = read_table(path, [*CircuitSection.model_fields, *_NOTE_COLUMNS], _UNITS)
    except InputError as error:
        if isinstance(error.__context__, FileNotFoundError):
            hint = suggestion(path.name, (other.name for other in path.parent.glob("*")))
            problems.add(post.place, "circuits_file", f"there is no file {path}.{hint}")
        else:
            problems.add_error(error)
        return None
    return [_validate_row(path, row, problems) for row in rows if row.cells.keys() - _NOTE_COLUMNS]


def _validate_row(path: Path, row: Row, problems: Problems) -> Checked:
    place = Place(path, lambda _: row.line, label=label("circuit", row.cells), is_row=True)
    if row.cells.get("name", "").casefold().rstrip(":") in _TOTAL_WORDS:
        problems.add(place, None, "this is a row of totals, not a circuit. Delete it.")
    raw: dict[str, object] = {}
    unreadable: dict[str, None] = {}
    for column, text in row.cells.items():
        if column in _NOTE_COLUMNS:
            continue
        try:
            if column in _LISTS and is_prefixed(row.units.get(column, "")):
                raise ValueError("has fixed units. Remove the unit from its heading.")
            # Only the table as a whole can tell what 1,250 means.
            raw[column] = row.number(column, _UNITS[column]) if column in _UNITS else text
        except ValueError as error:
            problems.add(place, column, str(error))
            unreadable[column] = None
    checked = validate(CircuitSection, raw, place, problems)
    return Checked(place, None, {**checked.given, **unreadable}) if unreadable else checked
