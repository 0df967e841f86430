"""The files that pnjax writes and reads back. Each carries a version."""
