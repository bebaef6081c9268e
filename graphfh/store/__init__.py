"""The files of models, sums and checkpoints."""

from graphfh.store.archive import read, write
from graphfh.store.models import describe, load, rebuild, save
from graphfh.store.parts import (
    MANIFEST,
    Arrays,
    assembled,
    filled,
    hollow,
    node_labels,
    read_manifest,
    read_part,
)
