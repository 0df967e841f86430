"""The estimate-detect loop, bounds and metrics. Pure: no files, clocks or printing."""
