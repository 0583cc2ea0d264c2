"""The compliance report: its facts, its one document, its five formats and its schedule."""
