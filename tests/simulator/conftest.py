import pytest


@pytest.fixture(autouse=True)
def _fork_workers(fork_workers):
    """`test_an_edit_stops_adapt` covers programs in spawned workers."""
