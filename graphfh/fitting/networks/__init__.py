"""What a graph adds to its field: features, and the correction. `method.py` shows the order."""
