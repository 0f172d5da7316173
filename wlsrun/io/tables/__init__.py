"""The tables that users supply: decode, split into rows, classify each row, and choose the columns."""
