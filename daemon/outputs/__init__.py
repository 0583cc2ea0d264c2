"""What reads the store: InfluxDB, notifications, reports, the page and backups."""
