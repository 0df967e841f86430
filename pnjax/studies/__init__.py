"""Studies built on the engine: the paper, AR order, pilot placement and calibration."""
