"""A sweep's rows as tables: their columns, summaries and queries. Start at columns.py."""
