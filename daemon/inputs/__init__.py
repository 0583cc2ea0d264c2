"""Files that stand in for the devices: recordings of readings, and captures of raw samples."""
