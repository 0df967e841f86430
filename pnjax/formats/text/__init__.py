"""Numbers, lists and JSON, as people type them."""
