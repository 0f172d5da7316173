import logging
import threading

from wlsrun.diagnostics import forward_messages, log_note, log_progress, log_warning, suppress_messages


def test_messages_are_forwarded_with_their_prefixes_only_within_the_block():
    lines = []
    with forward_messages(lines.append):
        log_progress("50% done")
        log_note("a %s note")
        with suppress_messages():
            log_warning("hidden")
        log_warning("a warning")
    log_warning("too late")
    assert lines == ["50% done", "note: a %s note", "warning: a warning"]


def test_another_thread_s_messages_are_not_forwarded():
    lines = []
    with forward_messages(lines.append):
        thread = threading.Thread(target=log_note, args=["from a concurrent call"])
        thread.start()
        thread.join()
    assert lines == []


def test_the_user_s_logging_settings_change_nothing():
    lines = []
    logging.disable(logging.CRITICAL)
    try:
        with forward_messages(lines.append):
            log_warning("a warning")
    finally:
        logging.disable(logging.NOTSET)
    assert lines == ["warning: a warning"]
