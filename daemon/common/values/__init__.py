"""Numbers, names, times and other values as people type them, in a file, a command or a form."""
