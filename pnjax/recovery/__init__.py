"""Carrier recovery on a recording: acquisition, learning, streaming and an account of lock."""
