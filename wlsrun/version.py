"""The release. It has a module of its own, so that no package imports the top one, which imports them."""

__version__ = "0.4.0"
