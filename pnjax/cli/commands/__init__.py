"""One module a command. `build_app` in main.py lists them."""
