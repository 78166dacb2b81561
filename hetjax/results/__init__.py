"""The result: its Dataset, what it remembers of its experiment, and its file."""
