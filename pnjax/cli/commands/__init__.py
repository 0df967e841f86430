"""One module a command. Each has `register(app)` and is found by its presence here."""
