"""The files of models, sums and checkpoints."""

from graphfh.store.archive import read, write
from graphfh.store.models import describe, load, rebuild, save
