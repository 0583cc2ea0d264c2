"""Sending what the store's outboxes hold: to InfluxDB, and to people."""
