"""Recorded readings, streamed as the blocks that a device would give."""
