"""Tasks on other processes. `pool.py` gives them out, and `worker.py` plays them."""
