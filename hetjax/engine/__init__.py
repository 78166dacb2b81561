"""Private: one trial's step, and the layouts and devices that run many."""
