"""The evaluation log, users' tables of runs, and matching runs to points and problems."""
