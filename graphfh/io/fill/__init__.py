"""`--fill`: new values in the gaps of a file, which appears only if nothing else has changed."""

from graphfh.io.fill.copies import check_gaps, fill_as_map, fill_copy, fill_rows, rehearse
from graphfh.io.fill.fills import Fills, write_rows
