"""The readings that each signal can have. A number outside its range is a missing reading.

Meters and loggers mark an overload or an open input with a number, such as 9.9E+37, -9999 or
65535, and a wrong type or scale gives such numbers too. No list could hold every mark, so every
source is held to what can exist on a track circuit. An RMS value is never negative, but the zero
of a real meter may lie a little low.
"""

from trackwatch.models.setup import CODE_SIGNALS, RECEIVER_SIGNALS, CircuitSetup, Signal

CONTACT_SIGNALS = tuple(relay for _, relay in CODE_SIGNALS.values())
CURRENT_SIGNALS = (Signal.I_CODE, Signal.I_CODE_REVERSE)

# A code transformer gives a few hundred volts at most, and many marks begin with 999.
_MOST_CODE_V = 900.0


def possible_range(setup: CircuitSetup, signal: Signal) -> tuple[float, float]:
    """The least and the greatest reading, in volts, or in amperes for a current.

    A relay reads 0 or 1, or the volts on its contact.
    """
    circuit = setup.circuit
    if signal in RECEIVER_SIGNALS:
        return -0.2, max(30.0, 20 * circuit.receiver.pickup_v)
    if signal is Signal.U_GENERATOR:
        return -0.9, max(60.0, 3 * circuit.generator_v)
    if signal in CONTACT_SIGNALS:
        return -0.5, 250.0
    if signal in CURRENT_SIGNALS:
        return -0.02, 5.0
    return -0.9, _MOST_CODE_V
