"""Saves a simulation in a folder, and resumes it from there."""
