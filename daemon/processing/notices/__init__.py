"""Who is told of an alarm, when, and in what words. `outputs.notify` sends the notices."""
