"""The electrical model of a tonal track circuit."""

from trackwatch.models.circuit.design import (
    Choke,
    Circuit,
    Direction,
    Lump,
    NeighbourEnd,
    Track,
    TrackBranch,
)
from trackwatch.models.circuit.equipment import End, FeedFilter, Receiver
from trackwatch.models.circuit.rail import Rail
from trackwatch.models.circuit.response import (
    als_a_per_v,
    k_per,
    receiver_gain,
    receiver_v,
    u_bm_per_v,
)

__all__ = [
    "Choke",
    "Circuit",
    "Direction",
    "End",
    "FeedFilter",
    "Lump",
    "NeighbourEnd",
    "Rail",
    "Receiver",
    "Track",
    "TrackBranch",
    "als_a_per_v",
    "k_per",
    "receiver_gain",
    "receiver_v",
    "u_bm_per_v",
]
