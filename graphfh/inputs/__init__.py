"""The one door for what Python users pass: arrays, masks, frames, series, dates and tuples.

pandas, polars and xarray are recognised by their attributes, so none of them is imported.
"""

from graphfh.inputs.calendars import CALENDARS
from graphfh.inputs.cells import (
    as_array,
    as_labels,
    instant,
    is_gap,
    refuse,
    refuse_mask,
    refuse_sparse,
)
from graphfh.inputs.clocks import as_times, choose_clock, survey_numbers, survey_text
from graphfh.inputs.dates import DATE
from graphfh.inputs.extremes import GAP, MOST_FAR, NO_ENDS, RANKED, Ends, beyond_gap
from graphfh.inputs.features import as_features
from graphfh.inputs.fill_values import fill_values, has_no_fill_values, refusal
from graphfh.inputs.levels import (
    FEW_LEVELS,
    MOST_LEVELS,
    as_level,
    as_terms,
    find_levels,
    indicators,
    level_numbers,
    refuse_measurements,
    term_names,
    unseen_level,
)
from graphfh.inputs.names import (
    LATITUDE,
    LONGITUDE,
    by_node,
    column_order,
    lonlat_order,
    names_of,
    paired,
    square_by_name,
)
from graphfh.inputs.numbers import as_coordinates, as_floats, as_numbers
from graphfh.inputs.shapes import as_polygons
from graphfh.inputs.table import (
    Column,
    Table,
    as_table,
    index_of,
    is_columns,
    joined,
    require_columns,
)
from graphfh.inputs.times import (
    DURATION,
    NUMBER,
    as_cells,
    is_gregorian,
    read_text,
    read_typed,
    spell_time,
    unreadable,
    year_length,
)
