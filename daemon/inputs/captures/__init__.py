"""Waveform files, WAV and COMTRADE, and what `analyze`, `replay` and `probe` make of samples."""
