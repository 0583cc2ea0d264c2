"""What a keyed tone looks like in a spectrum: its carrier, with sidebands on either side."""

import numpy as np

# Some equipment uses 565 Hz in place of 580 Hz.
CARRIERS_HZ = (420, 480, 565, 580, 720, 780)
KEYINGS_HZ = (8, 12)
# The RMS during a pulse over that of the lower sideband, the carrier and the upper sideband,
# for a tone that is on for half of the time.
PULSE_PER_LINE = np.array([np.pi, 2, np.pi])
# Carriers closer than this have their first sidebands among each other's, so no track has both.
LEAST_SPACING_HZ = 30
# A sideband this close to a carrier cannot be told from it in half a second.
_COINCIDENT_HZ = 3


def least_rate_hz(carrier_hz: float) -> float:
    """Below this rate, a tone's sidebands meet their mirror images."""
    return 2 * carrier_hz + 120


def crosstalk(carrier_hz: float, other_hz: float) -> float:
    """The greatest share of another tone's level that its sidebands add to this carrier's level.

    For example, the fifth sideband of 420 Hz keyed at 12 Hz lies on 480 Hz.
    """
    apart_hz = abs(carrier_hz - other_hz)
    orders = [
        order
        for keying_hz in KEYINGS_HZ
        if (order := round(apart_hz / keying_hz)) % 2
        and abs(order * keying_hz - apart_hz) < _COINCIDENT_HZ
    ]
    return 2 / (np.pi * min(orders)) if orders and apart_hz >= LEAST_SPACING_HZ else 0.0
