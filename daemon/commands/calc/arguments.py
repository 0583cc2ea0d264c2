"""What the calculations take from the command line."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from trackwatch.daemon.commands.shared.options import number_option
from trackwatch.daemon.common.values.kinds import Number
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.site.loader import load_site
from trackwatch.models.circuit import Direction, Lump
from trackwatch.models.errors import ImpossibleInputError
from trackwatch.models.setup import CircuitSetup

BALLAST = Number(0.001, 1_000_000, "Ω·km")
CARRIER = Number(20, 20_000, "Hz")
OHM = Number(0, 1e9, "Ω")
PLACE = Number(-100_000, 100_000, "m")
VOLTS = Number(1e-6, 1000, "V")


CircuitArgument = Annotated[str, typer.Argument(metavar="CIRCUIT", help="The circuit's name.")]
PlotOption = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw a figure: png, svg or pdf.")
]
CsvOption = Annotated[bool, typer.Option("--csv", help="Print the figures as CSV.")]
AsBuiltOption = Annotated[
    bool,
    typer.Option("--as-built", help="With the neighbours' ends and real transformers, as `check`."),
]
DirectionOption = Annotated[
    Direction,
    typer.Option(case_sensitive=False, help="A forward train enters at the relay end."),
]
DryBallastOption = Annotated[
    float | None, number_option("--ballast", BALLAST, "The design's driest if not given.")
]
ShuntAtOption = Annotated[
    list[float] | None,
    number_option("--shunt-at", PLACE, "A shunt, from the feed connection. May be repeated."),
]
ShuntOhmOption = Annotated[
    list[float] | None,
    number_option("--shunt-ohm", OHM, "One for all shunts, or one each. Normative if not given."),
]
BreakOption = Annotated[
    float | None, number_option("--break-at", PLACE, "A broken rail, from the feed connection.")
]


@contextmanager
def chosen_circuit(site_file: Path, name: str, as_built: bool) -> Iterator[CircuitSetup]:
    """Whatever the model refuses within the block is reported with the file and the circuit."""
    setup = load_site(site_file).circuit(name)
    try:
        yield replace(setup, circuit=setup.as_built, neighbour_ends=()) if as_built else setup
    except ImpossibleInputError as error:
        raise InputError(f"{site_file}: circuit {quoted(setup.name)}: {error}") from None


def lumps(
    kind: str,
    places_m: Sequence[float] | None,
    ohms: Sequence[float] | None,
    default_ohm: float | None = None,
) -> list[Lump]:
    """Pairs each --KIND-at with its --KIND-ohm."""
    if not places_m:
        if ohms:
            raise InputError(f"--{kind}-ohm needs --{kind}-at, to say where the {kind} is.")
        return []
    ohms = ohms or ([] if default_ohm is None else [default_ohm])
    if len(ohms) not in (1, len(places_m)):
        raise InputError(
            f"give one --{kind}-ohm for all, or one for each --{kind}-at: "
            f"there are {len(ohms)} for {len(places_m)}."
        )
    return [Lump(at_m, ohms[index % len(ohms)]) for index, at_m in enumerate(places_m)]


def require_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both.")
