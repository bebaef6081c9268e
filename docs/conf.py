"""Sphinx's settings. The command reference is generated here, from the parsers."""

import argparse

from graphfh import __version__
from graphfh.cli._options import build

project, release = "graphfh", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_typehints = "none"


def add_commands(app, name, source):
    if name != "commands":
        return
    for parser in (build(), build(mpi=True)):
        (group,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
        for command in group.choices.values():
            source[0] += f"\n## {command.prog}\n\n```text\n{command.format_help()}```\n"


def setup(app):
    app.connect("source-read", add_commands)
