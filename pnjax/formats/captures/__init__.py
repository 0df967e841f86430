"""Recordings of samples."""
