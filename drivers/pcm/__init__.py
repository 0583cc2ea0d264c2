"""Plain converters, whose raw samples come from a socket, a FIFO or a sound interface."""
