"""Backing a post up, putting a backup back, and rescuing records from a damaged database."""
