"""From readings to passes, calibrations, alarms and the notices of them."""
