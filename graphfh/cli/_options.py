"""The options of `graphfh` and `graphfh-mpi`. Nothing heavy is imported, so --help is instant."""

import argparse
import codecs
import math
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from graphfh import __version__

Options = argparse.Namespace


class Parser(argparse.ArgumentParser):
    _actions: list[argparse.Action]  # the base class's, which has no public list of them

    def common_help(self, names: str) -> str:
        """The help of the options with these first names alone, in their order."""
        by_name = {(each.option_strings or [each.dest])[-1]: each for each in self._actions}
        actions = [by_name[name] for name in [*names.split(), "--help-all"] if name in by_name]
        places = [each for each in actions if not each.option_strings]
        text = argparse.RawDescriptionHelpFormatter(self.prog)
        text.add_usage(None, places, [], prefix="usage: ")
        text.add_text(self.description)
        text.start_section("common options")
        text.add_arguments(actions)
        text.end_section()
        text.add_text(self.epilog)
        return text.format_help().replace("\n", " [options]\n", 1)

    def error(self, message: str) -> NoReturn:
        """One line, as other errors are: a command's usage would bury it."""
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


class _CommonHelp(argparse.Action):
    def __call__(self, parser: Any, *_: Any) -> None:  # type: ignore[override]
        print(parser.common_help(self.const), end="")
        parser.exit()


def parse(arguments: Sequence[str] | None, mpi: bool = False) -> Options:
    words: list[str] = []
    for word in sys.argv[1:] if arguments is None else arguments:
        # argparse would take -125,-114,32,42 for an option.
        if (
            words
            and words[-1] in ("--region", "--bounds", "--missing", "--at")
            and re.match(r"-[\d.]", word)
        ):
            words[-1] += f"={word}"
        else:
            words.append(word)
    options, unknown = (parser := build(mpi)).parse_known_args(words or ["--help"])
    parser.prog += f" {options.command}"
    if not mpi and {"--partition", "--combine", "--local-files"} & set(unknown):
        parser.error(f"{' '.join(unknown)} needs graphfh-mpi, started by mpirun")
    if unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    if options.command == "fit" and options.target is None and not options.wide:
        parser.error("the following arguments are required: --target")
    return options


def build(mpi: bool = False) -> Parser:
    """The parser. Under MPI it has `fit`, `predict` and `embed`, with a few more options."""
    name, launch = ("graphfh-mpi", "mpirun -n 4 graphfh-mpi") if mpi else ("graphfh", "graphfh")
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = Parser(
        name,
        description="Learn functions on graphs, point clouds and manifolds.",
        epilog=f"example:\n  {launch} {_COMMANDS['fit'][2]}",
        **style,
    )
    parser.add_argument("--version", action="version", version=f"graphfh {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command in ("fit", "predict", "embed") if mpi else _COMMANDS:
        define, summary, example = _COMMANDS[command]
        sub = commands.add_parser(
            command,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example:\n  {launch} {example}",
            add_help=False,
            **style,
        )
        brief = {"action": _CommonHelp, "nargs": 0, "const": _COMMON.get(command)}
        how: dict[str, Any] = brief if command in _COMMON else {"action": "help"}
        sub.add_argument("-h", "--help", default=argparse.SUPPRESS, help="show help", **how)
        sub.add_argument("--help-all", action="help", help="show every option")
        define(sub)
        if command != "demo":
            sub.add_argument("--json", action="store_true", help="print the report as JSON")
        sub.set_defaults(local_files=False, partition=False, combine="exact")
        if mpi:
            _cluster(sub, command)
    return parser


def _fit(parser: Parser) -> None:
    _tables(parser, "+")
    add = parser.add_argument_group("columns").add_argument
    add("--target", metavar="COL",
        help="a column, several (a,b) or a pattern ('t*')")  # fmt: skip
    add("--classify", action=argparse.BooleanOptionalAction,
        help="take numbers as classes, or not; by default text and palettes are")  # fmt: skip
    add("--weights", metavar="COL", help="relative precisions, or under quadrature the rule")
    add("--exposure", metavar="COL", help="the area, time or trials behind each count")
    add("--groups", metavar="COL", help="validate by holding out whole groups")
    add("--covariates", metavar="A,B", help="their effects may bend; a category has levels")
    add("--time", type=_column, metavar="COL", help="numbers or dates: fit in space and time")
    add("--wide", action="store_true", help="with --time: each other column is a station")
    _dates(add)
    add("--features", metavar="A,B|FILE",
        help="of a graph's nodes: columns, a pattern ('w*'), a table or a .npz file")  # fmt: skip
    _space(parser)
    add = parser.add_argument_group("the fit (what is left out is tuned)").add_argument
    _size(add, "use the modes of frequency below 2N", "use the lowest K modes")
    add("--filter", default="auto", metavar="NAME",
        help="flattop, smooth, sharp, heat, matern, tension, or as 'matern(kappa=0)'")  # fmt: skip
    add("--laplacian", metavar="NAME", help="which Laplacian, as a report names it")
    add("--likelihood", choices=_LIKELIHOODS, default="gaussian", metavar="NAME",
        help=f"{', '.join(_LIKELIHOODS)}")  # fmt: skip
    add("--correction", default="auto", metavar="auto|off",
        help="bends in covariates, and trees on a graph, where they pay")  # fmt: skip
    add("--method", choices=["lstsq", "quadrature"], default="lstsq",
        help="quadrature is the paper's estimator, and needs an exact rule")  # fmt: skip
    add("--shards", type=_whole(1), default=1, metavar="M",
        help="average the fits of M random shards (one process only)")  # fmt: skip
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="MODEL", help="save the model")
    add("--predictions", metavar="OUT", help=_WRITTEN)
    _added(add)
    add("--plot", metavar="OUT.png", help="draw the fit, its residuals and its error bars")
    add("--variogram", metavar="OUT.png", help="draw the data's variogram beside the model's")
    add("--checkpoint", metavar="FOLDER", help="keep finished sums there, and resume from them")
    add("--dry-run", action="store_true", help="check the columns and print the sizes; no fit")
    add("--ranks", type=_whole(1), metavar="P", help="with --dry-run: plan for P ranks")
    _maps(parser)


def _predict(parser: Parser) -> None:
    parser.add_argument("model", metavar="MODEL")
    _tables(parser, "*")
    add = parser.add_argument
    _points(add)
    add("--time", type=_column, metavar="COL", help="the column of times; default: the fit's")
    _dates(add)
    add("-o", "--output", required=True, metavar="OUT", help=_WRITTEN)
    _added(add)
    add("--exposure", metavar="COL", help="predict totals over it; default: the fit's, or else 1")
    add("--samples", type=_whole(1), metavar="N", help="add N joint draws of the field")
    add("--seed", type=_whole(0), default=0, metavar="N", help="of the draws")
    _maps(parser)


def _maps(parser: Parser) -> None:
    add = parser.add_argument_group("maps").add_argument
    add("--grid", type=_positive, metavar="STEP",
        help="predict on square cells of this side")  # fmt: skip
    add("--mask", metavar="FILE",
        help="the region: polygons, or a raster's non-zero cells")  # fmt: skip
    add("--region", type=_numbers, metavar="W,E,S,N",
        help="the grid's edges; default: the mask's, or the data's")  # fmt: skip
    add("--raster", type=_raster, action="append", metavar="NAME=FILE",
        help="a covariate, wherever a row lacks it; with no --grid, a map's cells")  # fmt: skip
    add("--crs", metavar="CRS",
        help="of tables that name none, and of the grid, as EPSG:32633")  # fmt: skip
    add("--at", metavar="TIME", help="one time for the map, or in predict for all the rows")
    add("--mean-by", metavar="FILE|A,B",
        help="each polygon's mean and its error; in predict, or each value's")  # fmt: skip


def _embed(parser: Parser) -> None:
    _tables(parser, "*")
    add = parser.add_argument
    add("-k", "--components", type=_whole(1), default=2, metavar="K", help="how many; default: 2")
    add("--independent", action="store_true", help="skip modes that are functions of earlier ones")
    add("--diffusion-time", type=_positive, metavar="T", help="scale by exp(-T * eigenvalue)")
    add("-o", "--output", required=True, metavar="OUT",
        help="with mode_1, ...: .csv, .tsv, .parquet, .graphml, .ply, .vtk or .vtu")  # fmt: skip
    add("--plot", metavar="OUT.png", help="draw the first coordinates, and the spectrum")
    add("--color", metavar="COL", help="with --plot: colour the dots by this column")
    _space(parser)


def _info(parser: Parser) -> None:
    parser.add_argument("model", metavar="MODEL")


def _weights(parser: Parser) -> None:
    _tables(parser, "+")
    add = parser.add_argument
    add("--target", metavar="COL", help="integrate this column, from the rows that have it")
    _size(add, "be exact up to this frequency; default: the highest", "be exact on K modes")
    add("--kernel", type=_positive, metavar="S",
        help="instead, the weights of least worst-case error for the smoothness S")  # fmt: skip
    add("-o", "--output", metavar="OUT", help="the table with the column 'weight'")
    _space(parser)


def _place(parser: Parser) -> None:
    _tables(parser, "*")
    add = parser.add_argument
    add("-m", "--count", type=_whole(1), required=True, metavar="M", help="how many to choose")
    add("--target", metavar="COL", help="rows with a value here are labelled already")
    add("-o", "--output", required=True, metavar="OUT", help="the points, with their weights")
    _space(parser)


def _moments(parser: Parser) -> None:
    _tables(parser, "+")
    add = parser.add_argument
    add("--like", required=True, metavar="MODEL", help="take the space and columns from this model")
    add("-o", "--output", required=True, metavar="PART", help="the file of sums")


def _merge(parser: Parser) -> None:
    parser.add_argument("parts", nargs="+", metavar="PART", help="files from `graphfh moments`")
    parser.add_argument("-o", "--output", required=True, metavar="MODEL", help="save the model")


def _demo(parser: Parser) -> None:
    parser.add_argument("-o", "--output", metavar="FOLDER", help="keep the files and pictures")


def _cluster(parser: Parser, command: str) -> None:
    add = parser.add_argument_group("ranks").add_argument
    add("--local-files", action="store_true",
        help="each host has its own tables; {rank} in any name is the rank's number")  # fmt: skip
    add("--partition", action="store_true",
        help="spread the graph or cloud itself, on PETSc; a model is then a folder")  # fmt: skip
    if command == "fit":
        add("--combine", choices=["exact", "average"], default="exact",
            help="add the ranks' sums and solve once, or average the ranks' own fits")  # fmt: skip


def _tables(parser: Parser, count: str) -> None:
    add = parser.add_argument
    add("tables", nargs=count, metavar="TABLE", help="files, folders of them, or patterns")
    add("--missing", action="append", default=[], metavar="VALUE",
        help="a fill value, such as -9999; may be repeated; '' for none")  # fmt: skip
    add("--encoding", type=_encoding, metavar="NAME", help="of text files, such as cp1251")
    add("--decimal", choices=["point", "comma"], help="the decimal mark, where 1.234 is in doubt")
    add("--skip-bad-rows", action="store_true", help="count rows that cannot be read, and go on")


def _points(add: Callable[..., Any]) -> None:
    add("--coords", metavar="A,B,...",
        help="columns or a pattern; default: lon/lat or x/y/z")  # fmt: skip
    add("--node", metavar="COL", help="the column of node ids or vertex numbers")


def _dates(add: Callable[..., Any]) -> None:
    add("--dates", choices=["dmy", "mdy", "ymd"], help="the order, where 01/02/24 is in doubt")


def _space(parser: Parser) -> None:
    group = parser.add_argument_group("the space (by default, the cloud of the table's points)")
    add, one_of = group.add_argument, group.add_mutually_exclusive_group().add_argument
    _points(add)
    one_of("--graph", metavar="EDGES", help="a graph; the table's first column names the node")
    one_of("--mesh", metavar="FILE", help="a surface; the table has vertex numbers or x, y, z")
    one_of("--space", metavar="NAME",
           help="sphere, torus, cube, ball or simplex, each with an optional :DIM, "
           "or grassmannian:K,N")  # fmt: skip
    add("--edge-weight", metavar="NAME", help="the edge attribute that is the weight")
    add("--edge-length", metavar="NAME", help="an edge attribute whose inverse is the weight")
    add("--bounds", type=_numbers, metavar="LOW,HIGH,...", help="of the cube; default: -1,1")
    add("--metric", choices=["euclidean", "cosine", "correlation", "precomputed"],
        help="of a cloud; if precomputed, the columns are the distances to the rows")  # fmt: skip
    add("--standardize", action="store_true", help="scale a cloud's columns to equal spreads")
    add("--neighbors", type=_whole(2), metavar="K", help="of each point of a cloud")
    add("--landmarks", type=_whole(2), metavar="N", help="the most nodes of a cloud")
    add("--seed", type=_whole(0), default=0, metavar="N", help="of folds, shards and landmarks")


def _size(add: Callable[..., Any], degree: str, modes: str) -> None:
    add("--degree", type=float, metavar="N", help=degree)
    add("--modes", type=_whole(1), metavar="K", help=modes)


def _added(add: Callable[..., Any]) -> None:
    add("--fill", action="store_true", help="add no columns, but fill the targets' empty cells")
    add("--no-std", action="store_true", help="skip the error bars")
    add("--interval", type=_share, metavar="P",
        help="add 'lower' and 'upper', which hold a new value with this chance")  # fmt: skip
    add("--quantiles", type=_shares, metavar="P,Q", help="add a new value's quantiles, as 'q0.1'")
    add("--above", type=_number, metavar="VALUE", help="add 'chance_above', that it exceeds this")


def _raster(text: str) -> tuple[str, str]:
    name, _, path = text.partition("=")
    if not (name.strip() and path):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=FILE, as elevation=dem.tif is")
    return name.strip(), path


def _shares(text: str) -> list[float]:
    return list(dict.fromkeys(map(_share, text.split(","))))


def _number(text: str) -> float:
    first, *others = _numbers(text)
    if others:
        raise argparse.ArgumentTypeError(f"{text!r} is not one number: write decimals with a point")
    return first


def _whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not re.fullmatch(r"\d{1,18}", text) or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number ≥ {least}")
        return int(text)

    return convert


def _column(name: str) -> str:
    """A space counts as given, and finds the column with no name that pandas writes."""
    return name or " "


def _encoding(name: str) -> str:
    try:
        "".encode(name)  # also refuses the codecs that are not for text
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"{name!r} is no encoding, as cp1251 is") from None


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise argparse.ArgumentTypeError(f"{text!r} is not made of numbers")
    return numbers


def _positive(text: str) -> float:
    first, *others = _numbers(text)
    if others or first <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return first


def _share(text: str) -> float:
    if (share := _positive(text)) >= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not between 0 and 1, as 0.9 is")
    return share


_LIKELIHOODS = (
    "gaussian", "robust", "lognormal", "poisson", "negbin", "binomial", "tweedie", "circular",
    "nonnegative", "auto",
)  # fmt: skip
_WRITTEN = (
    "a table (.csv, .parquet), map (.tif, .nc), layer (.gpkg), graph (.graphml) or mesh (.ply)"
)
# What `--help` shows of the commands whose options would not fit a screen.
_COMMON = {
    "fit": "tables --target --coords --graph --covariates --time --likelihood --exposure "
    "--predictions --grid --mask --plot --output --partition",
    "predict": "model tables --output --grid --mask --raster --interval --above --samples "
    "--mean-by --partition",
    "embed": "tables --components --output --coords --graph --mesh --metric --independent --plot "
    "--color --partition",
    "weights": "tables --target --degree --modes --kernel --output --coords --graph --space",
    "place": "tables --count --target --output --coords --graph --mesh --space",
}
# Each command's options, summary and example.
_COMMANDS: dict[str, tuple[Callable[[Parser], None], str, str]] = {
    "fit": (_fit, "fit a table's target, and fill in its unlabelled rows",
            "fit datasets/terrain.csv --target height -o model.npz --predictions filled.csv"),
    "predict": (_predict, "predict at a table's rows, or on a grid",
                "predict model.npz --grid 0.05 -o map.csv"),
    "embed": (_embed, "give a table's rows, or a graph's nodes, coordinates from the lowest modes",
              "embed datasets/sensors.csv --graph datasets/roads.csv -k 2 -o embedded.csv"),
    "info": (_info, "print a saved model's report", "info model.npz"),
    "weights": (_weights, "find a quadrature rule on a table's points",
                "weights datasets/globe.csv --space sphere --degree 10 --target temperature"),
    "place": (_place, "choose where to measure next",
              "place datasets/sensors.csv --graph datasets/roads.csv "
              "--target speed -m 5 -o next.csv"),
    "moments": (_moments, "reduce tables to the sums that a fit needs",
                "moments datasets/terrain.csv --like model.npz -o part.npz"),
    "merge": (_merge, "fit a model from files of sums", "merge part.npz -o merged.npz"),
    "demo": (_demo, "fit real hills and a network; test the rates and two ranks", "demo -o demo"),
}  # fmt: skip
