"""Phase-noise traces, as analysers and spreadsheets save them."""
