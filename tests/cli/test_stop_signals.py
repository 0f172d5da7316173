import signal

import pytest

from tests.support import write_config
from wlsrun import WlsrunError


@pytest.mark.parametrize("error_type", [ImportError, WlsrunError])
def test_stop_signal_that_an_import_replaces_is_still_an_interruption(sweep, monkeypatch, error_type):
    def interrupted_import():
        try:
            signal.raise_signal(signal.SIGTERM)
        except BaseException:
            raise error_type("initialization failed") from None

    monkeypatch.setattr("wlsrun.sweep.run._load_table_libraries", interrupted_import)
    assert "to resume" in sweep(config=write_config(repetitions=1), status=128 + signal.SIGTERM).err
