"""The signals by which a user or a scheduler stops a job."""

import signal

# LSF sends SIGUSR2 at its run limit and SIGXCPU at its CPU limit. Slurm and Grid Engine may warn by SIGUSR1.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)


def list_handled_signals() -> list[signal.Signals]:
    """Return SIGINT, SIGTERM and the other stop signals that are not ignored, as SIGHUP is under nohup."""
    return [
        *STOP_SIGNALS[:2],
        *(number for number in STOP_SIGNALS[2:] if signal.getsignal(number) != signal.SIG_IGN),
    ]


def is_stop_status(status: int) -> bool:
    """Return whether exit `status` may come from a stop signal or SIGKILL, directly or through a shell."""
    return any(status in (-number, 128 + number) for number in (*STOP_SIGNALS, signal.SIGKILL))
