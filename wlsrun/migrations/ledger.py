"""Earlier names of `wlsrun-written`. They are read, and their entries are copied at the first write."""

EARLIER_LEDGERS = (".wlsrun-written",)
