"""The NumPy reference. It plays one trial at a time, in a loop that follows the paper.

It shares no arithmetic with the JAX path, only the random streams, so each checks the other.
"""
