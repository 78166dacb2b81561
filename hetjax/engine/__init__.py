"""Private: one trial's step, and the two paths that run many."""
