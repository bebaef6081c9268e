"""`graphfh weights`."""

from typing import Any

import numpy as np

from graphfh import quadrature
from graphfh.base.errors import InputError
from graphfh.base.machine import at_fault
from graphfh.base.team import Team
from graphfh.cli._batches import Reader
from graphfh.cli._columns import choose_columns
from graphfh.cli._options import Options
from graphfh.cli._paths import check_outputs
from graphfh.cli._spaces import build_space, check_space_options
from graphfh.cli._tables import Tables
from graphfh.cli._team_table import check_table
from graphfh.diagnostics import screened
from graphfh.io import listing
from graphfh.io.tables import check_new_names, check_one_table, write_table
from graphfh.model import Batch, Settings
from graphfh.spaces import Rule, Space

# The certificate takes all the eigenvalues of G, so it is given on at most so many modes.
_CERTIFIED_MODES = 1000


def run(options: Options, team: Team) -> dict[str, Any]:
    check_space_options(options)
    tables = Tables(options, team)
    check_outputs(options, team, tables)
    if options.output:
        check_table(options.output, team)
        check_one_table(tables.all, options.output)
        check_new_names(tables.first, ["weight"])
    reader = Reader(tables, choose_columns(options, tables), options.skip_bad_rows)
    settings = Settings("quadrature", target_names=(*reader.columns.targets,))
    rows = Batch.joined(list(screened(reader, settings, team)()))
    space = build_space(options, reader, team)
    report = tables.facts() | {"columns": reader.columns.points, "notes": tables.notes}
    rows = rows.take(_has_values(rows))
    if not len(rows):
        names = listing(reader.columns.used)
        raise InputError(f"{tables.first.path} has no rows with values in {names}")
    size = {"degree": options.degree, "n_modes": options.modes}
    with rows.naming_rows(), at_fault(**size):
        if options.kernel:
            rule = quadrature.kernel_weights(space, rows.X, smoothness=options.kernel, **size)
        else:
            rule = quadrature.solve(space, rows.X, **size)
    facts = rule_facts(rule) | _certificate(space, rule)
    facts["integrals"] = dict(zip(reader.columns.targets, rule.integrate(rows.y), strict=True))
    if options.output:
        _write(options.output, reader, rule.weights)
        report["written"] = [options.output]
    return report | {"space": {"name": repr(space)}, "rule": facts}


def rule_facts(rule: Rule) -> dict[str, Any]:
    facts = {"points": len(rule.weights), "source": rule.source, "degree": rule.degree}
    return facts | {"residual": rule.residual, "n_sum_w2": rule.variance_factor}


def _has_values(rows: Batch) -> np.ndarray:
    return ~np.isnan(rows.y).any(axis=1)


def _certificate(space: Space, rule: Rule) -> dict[str, Any]:
    """On the modes of the largest fit that the rule could carry: up to 2/3 of its degree."""
    if rule.degree is None or not 0 < rule.degree < np.inf:
        return {}
    basis = space.basis(degree=2 * rule.degree / 3)
    basis = basis.head(min(len(basis), _CERTIFIED_MODES))
    lower, upper = rule.marcinkiewicz_zygmund(basis)
    return {"marcinkiewicz_zygmund": {"modes": len(basis), "lower": lower, "upper": upper}}


def _write(path: str, reader: Reader, weights: np.ndarray) -> None:
    """Rows that are not in the rule get an empty cell."""
    with write_table(path, *reader.tables.all) as writer:
        for _, block in reader.tables.blocks("writing", None):
            batch, bad_point, bad_label = reader.convert(block)
            used, column = _has_values(batch) & ~bad_point & ~bad_label, np.full(len(block), np.nan)
            column[used], weights = np.split(weights, [used.sum()])
            writer.write(block, {"weight": column})
