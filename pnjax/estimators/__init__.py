"""Phase estimators, one algorithm a file. Pure: no files, clocks or printing."""
