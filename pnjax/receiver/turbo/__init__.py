"""The turbo receiver: an estimator and a decoder exchange extrinsic information."""
