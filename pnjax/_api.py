"""The public names. Each is kept in every later release."""


__all__ = [n for n in dir() if not n.startswith("_")]
