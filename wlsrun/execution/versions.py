"""Whether a Dask cluster runs the same wlsrun, Python and Dask as this process."""

from contextlib import suppress
from typing import Any

from wlsrun.errors import WlsrunError

# Text, since a function of ours could not be unpickled where wlsrun or this Python is missing.
_PROBE = """{
    "wlsrun": __import__("importlib.util").util.find_spec("wlsrun")
        and getattr(__import__("wlsrun"), "__version__", None),
    "Python": "%d.%d" % __import__("sys").version_info[:2],
    "distributed": __import__("distributed").__version__,
}"""


class VersionChecker:
    """Raises WlsrunError for a node of `client`'s cluster whose versions differ from this process's."""

    def __init__(self, client: Any) -> None:
        self._client, self._checked_addresses = client, set[str]()
        self._local_versions = eval(_PROBE)

    def check_scheduler(self) -> None:
        """Raise WlsrunError if the scheduler's versions differ from this process's."""
        try:
            reply = self._client.run_on_scheduler(eval, _PROBE)
        except Exception as error:  # another version of Dask can fail in any way
            reply = error
        self._require_same_versions("scheduler", reply)

    def check_new_workers(self) -> None:
        """Check the workers that have joined since the last call."""
        with suppress(OSError):  # a lost worker is Dask's to replace, and a lost scheduler is reported later
            if self._client.status != "running":
                return
            new_addresses = sorted(set(self._client.nthreads()) - self._checked_addresses)
            if not new_addresses:
                return
            replies = self._client.run(eval, _PROBE, workers=new_addresses, on_error="return")
            for address, reply in replies.items():
                if not isinstance(reply, OSError):
                    self._require_same_versions(f"worker {address}", reply)
                    self._checked_addresses.add(address)

    def _require_same_versions(self, node_name: str, versions: Any) -> None:
        if isinstance(versions, Exception):
            problems = [f"cannot tell its versions ({type(versions).__name__}: {versions})"]
        else:
            problems = [
                f"has {name} {versions[name]} where this machine has {expected}"
                if versions[name]
                else f"has no {name}"
                for name, expected in self._local_versions.items()
                if versions[name] != expected
            ]
        if problems:
            raise WlsrunError(
                f"the Dask {node_name} {' and '.join(problems)}. Start the scheduler and the workers from an "
                "environment with the same versions as here."
            )
