"""The files of models, sums and checkpoints."""
