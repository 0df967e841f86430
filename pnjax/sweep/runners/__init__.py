"""Getting batches counted, on local devices or on a cluster."""
