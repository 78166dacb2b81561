"""Tables, random streams, step sizes, and choices among actions."""
