"""The state-space prior of the methods whose cost is linear in K."""
