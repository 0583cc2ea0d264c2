"""Telling people: who is told what and when, and the sending of it through Apprise."""
