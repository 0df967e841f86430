"""The command line. Its modules import JAX only inside the commands that need it."""
