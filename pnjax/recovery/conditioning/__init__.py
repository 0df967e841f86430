"""What is done to the samples themselves: cutting out bursts, and undoing a DC offset and distortion."""
