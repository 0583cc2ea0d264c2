"""The JSON API: a module for each kind of thing, each with its `routes`."""
