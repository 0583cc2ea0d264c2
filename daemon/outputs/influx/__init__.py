"""Delivery of the outbox to InfluxDB or VictoriaMetrics."""
