"""Carries an experiment out. Read `tasks.py` first, and then `dispatcher.py`."""
