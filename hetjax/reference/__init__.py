"""The NumPy reference. It plays one trial at a time, in a loop that follows the paper.

It shares only the random streams and a game's own functions with the JAX path, so each checks
the other.
"""
