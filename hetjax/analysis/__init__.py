"""From a result to what theory predicts of it, and how far it came."""
