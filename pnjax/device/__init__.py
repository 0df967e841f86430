"""All that depends on the kind of device: the forms that code takes, the tiles, and the cores."""
