"""From blocks of readings to records: the one path of run, demo and replay."""
