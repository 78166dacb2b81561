"""Private: from a config or a call of `simulate` to a labelled result."""
