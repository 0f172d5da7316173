"""Run at start-up by each Python that the user's code starts, since this directory is on its PYTHONPATH.

That may be any version of Python, with or without wlsrun. The real `sitecustomize` runs afterwards.
"""

import os
import sys

_directory = os.path.dirname(os.path.abspath(__file__))
sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != _directory]

if hasattr(sys, "addaudithook"):
    from importlib.machinery import SourceFileLoader

    _observer = sys.modules["wlsrun_observer"] = type(sys)("wlsrun_observer")
    _observer.__file__ = os.path.join(os.path.dirname(_directory), "observer.py")
    SourceFileLoader("wlsrun_observer", _observer.__file__).exec_module(_observer)
    _observer.observe_for_parent()

_this_module = sys.modules.pop("sitecustomize")
try:
    __import__("sitecustomize")
except ImportError:
    sys.modules["sitecustomize"] = _this_module
