"""The HTTP API and the post's page."""
