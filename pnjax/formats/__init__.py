"""Readers of users' traces, captures and saved models."""
