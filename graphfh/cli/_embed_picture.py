"""`graphfh embed --plot`, from a sample of the rows."""

from operator import add
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._batches import Reader
from graphfh.cli._levels import is_text
from graphfh.cli._options import Options
from graphfh.cli._picture import check_picture
from graphfh.estimators import embedded
from graphfh.io import atomic_path
from graphfh.model import Batch

# More dots than this add nothing to a panel's pixels.
_MOST_ROWS = 50_000


class EmbeddingPicture:
    """Making one checks the options before the work; `draw` comes after it."""

    def __init__(self, options: Options, reader: Reader | None, team: Team) -> None:
        self.path, self.reader, self.team, self.colour = options.plot, reader, team, None
        check_picture(self.path)
        if options.color:
            if reader is None:
                raise InputError("--color needs a TABLE with that column")
            self.colour = reader.tables.first.find(options.color)
            reader.tables.require([self.colour])

    def draw(self, model: Any) -> None:
        parts = self.team.merge(self._rows(model, self.reader), add) if self.reader else []

        def save() -> None:
            from graphfh import plot  # loads matplotlib, which other runs do without

            if parts:
                values, colours = map(np.concatenate, zip(*parts, strict=True))
            else:
                values = embedded(model, Batch.unlabelled(model.space_.rule().points))[0]
            coloured = (self.colour, colours) if self.colour else None
            figure = plot.embedding(values, model.basis_.eigenvalues, model.modes_, coloured)
            with atomic_path(self.path) as temporary:
                figure.savefig(temporary)

        self.team.share(save)

    def _rows(self, model: Any, reader: Reader) -> list[tuple[np.ndarray, np.ndarray]]:
        """The coordinates and the colouring cells of every so many of this member's rows."""
        tables, name, parts = reader.tables, self.colour, []
        step = 1 + int(sum(share.rows for share in tables.shares)) // _MOST_ROWS
        has_words = name and is_text(tables, name)
        needed = list(dict.fromkeys([*reader.columns.used, *filter(None, [name])]))
        for share, block in tables.blocks("drawing", needed):
            batch, is_bad, _ = reader.convert(block)
            rows = np.flatnonzero(~is_bad)[::step]
            cells = np.zeros(len(block))
            if name:
                cells = block.text(name) if has_words else block.loose_numbers(name)
            parts.append((embedded(model, batch.take(rows))[0], cells[rows]))
            if is_bad.any():
                tables.skip(share, int(is_bad.sum()))
        return parts
