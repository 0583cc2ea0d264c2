"""From findings to alarms, and what people do with them."""
