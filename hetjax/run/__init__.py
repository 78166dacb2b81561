"""Carries an experiment out: `simulate`, its batches, checkpoints, memory and processes."""
