from tests.sweep.conftest import synthetic  # noqa: F401
