"""The slot as TS 38.211 defines it: its numerology, its reference signals and its samples."""
