"""Private: table access, random streams, step sizes and argument checks."""
