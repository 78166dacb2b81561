"""Private: game files."""
