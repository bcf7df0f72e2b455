"""The command line."""

import argparse
import contextlib
import io
import re
import shutil
from collections.abc import Callable, Sequence
from functools import partial
from itertools import takewhile
from typing import Any, NoReturn

from .._version import __version__
from ..errors import InputError, suggestion
from ..output.text.layout import WIDTH
from ..output.wording import plain
from .quantities import band, duration, hertz, load_shares, number, numbers, percent, setting

_MODEL = "a file, a folder, or a built-in name: ieee39, ieee39-der"
_THETA = (
    "T weights the explicit part, against most textbooks: theta:0 is backward Euler and theta:0.5 the trapezoidal rule"
)
_METHOD = (
    "a simulator or a method from `modewarp methods`, such as psse, andes or dirk; or a .toml file. "
    f"In theta:T, {_THETA}"
)
_STATUS = "Exit status: 0 done, 1 `check` or `screen` says no, 2 bad usage or input, 3 no trustworthy answer."
_STEP = "in seconds, or such as 4.17ms, 1/240 or 0.25cyc"
_REPEAT = "Repeat it for several"
_ABOUT_STEPS = {
    "deform": "eps_s and eps_p at given steps",
    "max-step": "the largest accurate step, the stable step, and which to use",
    "study": "all of it, with the paper's table; several models are compared",
    "check": "whether a step is safe: exit status 0 for yes, 1 for no",
    "explain": "what limits the step, and what would raise it",
}
# The sets of variables that a method can be given, each by a pattern on their names.
GROUPS = {
    "hold": "the algebraic variables that heun:R holds, by name (default: all)",
    "fast": "the variables that substeps:N, multirate:N and powerworld:N take in sub-steps (default: the fastest)",
    "split": "the variables of the first solver of cosim",
    "machines": "the machines' states, for matdyn",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        width = min(shutil.get_terminal_size().columns, WIDTH)
        super().__init__(**options, formatter_class=partial(argparse.HelpFormatter, width=max(width, 40)))

    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            near = suggestion(wrong[1], re.findall(r"[\w-]+", wrong[2]))
            message += f"; {near}Or see" if near else "; see"
        else:
            message += "; see"
        raise InputError(f"{plain(message)} {self.prog} --help")


class _CommandParser(_Parser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """A misspelt flag is named first. argparse would only say that the right one is missing."""
        flags = re.findall(r"(?<![\w-])--?[a-z][a-z-]*", self.format_usage())
        for word in takewhile(lambda word: word not in ("--", "-h", "--help"), args):
            flag = word.partition("=")[0]
            unknown = re.fullmatch(r"--?[A-Za-z][\w-]*", flag) and flag not in flags and flag[:2] not in flags
            if unknown and (near := suggestion(flag, [*flags, "--help"])):
                raise InputError(f"{self.prog} does not take {flag!r} here; {near}Or see {self.prog} --help")
        return super().parse_known_args(args, namespace)


def parse(argv: Sequence[str]) -> argparse.Namespace | str:
    """The arguments, or the text that `--help` or `--version` asks for."""
    words: list[str] = []
    for word in argv:  # argparse takes -1e-3 for an option.
        if words and re.match(r"-(\.?\d|inf$)", word) and re.fullmatch(r"--[a-z-]+", words[-1]):
            words[-1] += f"={word}"
        else:
            words.append(word)
    with contextlib.redirect_stdout(io.StringIO()) as text:
        try:
            arguments, rest = parser().parse_known_args(words)
        except SystemExit:
            return text.getvalue().rstrip()
    if rest:
        remedy = (
            f"see modewarp {arguments.command} --help"
            if rest[0].startswith("-") or "models" not in arguments
            else "give one model"
            if arguments.command in ("sensitivity", "residues", "response", "tune")
            else "give the models together, and repeat --method or --step before each value"
        )
        raise InputError(f"modewarp {arguments.command} does not take {rest[0]!r} here; {remedy}")
    if files := getattr(arguments, "dyr", None):
        if len(set(files)) > 1 and len(getattr(arguments, "models", ())) > 1 and arguments.command != "trace":
            raise InputError(
                "--dyr is given twice, and takes one file for all power flows; run `modewarp convert` on each case "
                "with its own"
            )
        arguments.dyr = files[-1]
    return arguments


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="modewarp",
        description="How far an integration method deforms a power system's modes, and the largest step that "
        "can be trusted. Every command also runs under mpirun.",
        epilog=f"Try: modewarp study ieee39. In theta:T, {_THETA}. {_STATUS}",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"modewarp {__version__}")
    _serial(top)
    top.set_defaults(progress=False, shape=None, verify=False, step=None, eps_s=None, eps_p=None, eps_damping=None)
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True, parser_class=_CommandParser)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sentence = f"{summary[0].upper()}{summary[1:]}."
        own = commands.add_parser(name, help=summary, description=sentence, epilog=_STATUS, allow_abbrev=False)
        _serial(own)
        return own

    def analysis(name: str, summary: str, own: Callable[[Any], None], models: str | int = "+") -> None:
        _analysis(command(name, summary), own, models)

    analysis("modes", "the critical modes, their participation, and who swings in them", _shape)
    for name, summary in _ABOUT_STEPS.items():
        analysis(name, summary, partial(_about_steps, name))
    analysis("sensitivity", "how far a change of the grid, or each parameter, moves the modes", _sensitivity, 1)
    analysis("residues", "where a damping controller would act best, and with what phase", _residues, 1)
    analysis("response", "the frequency response, its peak, and where a forcing is amplified most", _response, 1)
    analysis("tune", "design a damping loop for the least damped mode, close it, and judge it", _tune, 1)
    analysis("trace", "the modes through a series of operating points", _trace)
    _screen(command("screen", "the damping and the step to use after each outage, or in each of many exports"))
    convert = command("convert", "write a model in another format")
    convert.add_argument("model", metavar="MODEL", help=_MODEL)
    convert.add_argument("target", metavar="OUT", help="a .npz or .mat file, or a folder/ for Matrix Market")
    _reading(convert)
    report = command("report", "draw the report again from results.json")
    report.add_argument("folder", metavar="DIR", help="a folder that --out wrote")
    _json(command("methods", "the built-in methods, and the simulators that --method knows"))
    _json(command("doctor", "the solvers and MPI found, and how to get the rest"))
    return top


def _serial(group: Any) -> None:
    """`main` looks for it before it parses, since a usage error needs it too."""
    why = "ignore the variables of mpirun or srun, and run as one process; also MODEWARP_SERIAL=1"
    group.add_argument("--serial", action="store_true", help=why)


def _json(group: Any) -> None:
    group.add_argument("--json", action="store_true", help="print one JSON document")


def _reading(group: Any, outages: str = "the .con file that has the label of --without") -> None:
    group.add_argument("--dyr", metavar="FILE", action="append", help="the dynamic data of a PSS/E .raw case")
    group.add_argument(
        "--frequency", metavar="HZ", type=hertz, help="the grid's frequency, for files that store none and for cycles"
    )
    group.add_argument(
        "--loads",
        metavar="PI,PZ,QI,QZ",
        type=load_shares,
        help="percent of P and of Q that is constant current and constant admittance, as in PSS/E's CONL; "
        "the rest is constant power (default: 0,100,0,100)",
    )
    group.add_argument("--strict", action="store_true", help="exit status 3 if the model is in doubt")
    group.add_argument("--matrix", metavar="NAME", help="the file's variable or sheet that is the state matrix")
    group.add_argument(
        "--discrete", metavar="H", type=duration, help="the matrix is a simulator's own G for this step; for `modes`"
    )
    group.add_argument(
        "--loop",
        metavar="DIR",
        action="append",
        help=f"close the loop that `tune --out DIR` saved, or that a JSON file holds. {_REPEAT}",
    )
    group.add_argument(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        type=setting,
        help="give a parameter of a PSS/E, ANDES or built-in case this value, as in 'Ks G30=12'; "
        f"`modewarp sensitivity` lists the names. {_REPEAT}",
    )
    group.add_argument(
        "--without",
        metavar="OUTAGE",
        action="append",
        help=f"the case after this outage, named as `modewarp screen` does: 'branch 101-102 1', 'unit 30 1'. {_REPEAT}",
    )
    group.add_argument("--outages", metavar="WHICH", help=outages)


def _about_steps(name: str, command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("methods").add_argument
    required = name in ("deform", "check")
    default = "" if required else " (default: theta:0.47, dirk, heun:1, heun:2)"
    add("--method", metavar="M", action="append", required=required, help=f"{_METHOD}. {_REPEAT}{default}")
    if name != "max-step":
        default = "the simulator's own, if --method names one that has it" if required else "the step to use"
        add("--step", metavar="H", action="append", type=duration, help=f"{_STEP}. {_REPEAT} (default: {default})")
    for group, meaning in GROUPS.items():
        add(f"--{group}", metavar="REGEX", help=meaning)
    if name != "deform":
        _bounds(command)
    if name in ("deform", "study"):
        _shape(command)


def _bounds(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("bounds (with none of them, --eps-s 5 --eps-p 5)").add_argument
    add("--eps-s", metavar="P", type=percent, help="percent by which an eigenvalue may move")
    add("--eps-p", metavar="P", type=percent, help="percent by which a top state's share may change")
    add("--eps-damping", metavar="POINTS", type=percent, help="points by which a damping ratio may be off")


def _screen(command: argparse.ArgumentParser) -> None:
    cases = "a built-in, PSS/E, MATPOWER or ANDES case; or several exports, or a folder of them"
    command.add_argument("models", metavar="MODEL", nargs="+", help=cases)
    _reading(command.add_argument_group("reading"), "branches (the default), units, all, or a PSS/E .con file")
    add = command.add_argument_group("limits (with one of them, exit status 1 if an outage does not pass)").add_argument
    add("--damping-below", metavar="PCT", type=percent, help="an outage fails if a mode has less damping")
    add("--step", metavar="H", type=duration, help=f"an outage fails if this step is not safe; {_STEP}")
    add = command.add_argument_group("methods").add_argument
    add("--method", metavar="M", action="append", help=f"find each outage's step to use for {_METHOD}. {_REPEAT}")
    for group, meaning in GROUPS.items():
        add(f"--{group}", metavar="REGEX", help=meaning)
    _bounds(command)
    add = command.add_argument_group("modes").add_argument
    add("-k", metavar="N", type=int, help="how many of the least damped modes (default: 1, and 5 with --method)")
    _region(add)
    add("--max-shifts", metavar="N", type=int, help="give an outage up, as doubtful, after this many shifts")
    add = command.add_argument_group("solvers").add_argument
    add("--jobs", metavar="N", type=int, help="processes on this machine (default: its cores; under mpirun, the ranks)")
    _solvers(add)
    _output(command)


def _shape(command: argparse.ArgumentParser) -> None:
    command.add_argument("--shape", metavar="REGEX", help="each mode's magnitude and angle on these variables, by name")


def _sensitivity(command: argparse.ArgumentParser) -> None:
    add = command.add_mutually_exclusive_group(required=True).add_argument
    add("--changed", metavar="OTHER", nargs="+", action="extend", help="other exports of the same grid")
    add("--parameter", metavar="REGEX", help="the parameters to rank, by name; for PSS/E, ANDES and built-in cases")
    _leading(command, "equations or parameters")


def _residues(command: argparse.ArgumentParser) -> None:
    _signals(command)
    _leading(command, "pairs")


def _signals(command: argparse.ArgumentParser) -> None:
    add, own = command.add_argument, "by name; or among the file's own {} (default: all of those)"
    add("--input", metavar="REGEX", help=f"the variables on whose equations to act, {own.format('inputs')}")
    add("--output", metavar="REGEX", help=f"the variables to measure, {own.format('outputs')}")


def _response(command: argparse.ArgumentParser) -> None:
    _signals(command)
    command.add_argument("--leading", metavar="N", type=int, default=10, help="poles, inputs and outputs (default: 10)")


def _tune(command: argparse.ArgumentParser) -> None:
    _signals(command)
    add = command.add_argument
    add("--damping", metavar="PCT", type=percent, help="the target (default: 10, or 5 more for a mode that has that)")
    add("--delay", metavar="T", type=duration, help="of the measured signal, in seconds or such as 120ms (default: 0)")
    add("--washout", metavar="T", type=duration, help="the washout's time constant (default: 10 s)")
    add = command.add_argument_group("methods, for the closed loop's step").add_argument
    add("--method", metavar="M", action="append", help=f"{_METHOD}. {_REPEAT} (default: as for max-step)")
    for group, meaning in GROUPS.items():
        add(f"--{group}", metavar="REGEX", help=meaning)


def _leading(command: argparse.ArgumentParser, things: str) -> None:
    command.add_argument("--leading", metavar="N", type=int, default=10, help=f"{things} for each mode (default: 10)")


def _trace(command: argparse.ArgumentParser) -> None:
    command.add_argument("--at", metavar="V,V,...", type=numbers, help="a parameter's value at each point, for labels")


def _analysis(command: argparse.ArgumentParser, own: Callable[[Any], None], models: str | int) -> None:
    command.add_argument("models", metavar="MODEL", nargs=models, help=_MODEL)
    own(command)
    _reading(command.add_argument_group("reading"))
    add = command.add_argument_group("modes").add_argument
    add("-k", metavar="N", type=int, default=5, help="how many of the least damped modes (default: 5)")
    add("--top", metavar="N", type=int, default=3, help="how many states of each mode (default: 3)")
    _region(add)
    add("--damping-below", metavar="PCT", type=percent, help="all modes with less damping, in place of -k")
    add("--near", metavar="HZ", type=hertz, help="the k modes nearest to an undamped one of this frequency")
    if own in (_shape, _sensitivity, _residues):  # A step that suits only real eigenvalues would mislead.
        add("--real", action="store_true", help="the k slowest real eigenvalues, in place of modes that swing")
    if own is not _trace:
        add("--verify", action="store_true", help="count the eigenvalues a second way, by the argument principle")
    add("--max-shifts", metavar="N", type=int, help="give up, with status 3, after this many shifts")
    add = command.add_argument_group("solvers").add_argument
    _solvers(add)
    add(
        "--ranks-per-solve",
        metavar="N",
        type=int,
        default=1,
        help="ranks that share each factorisation, through MUMPS",
    )
    _output(command)


def _region(add: Callable[..., Any]) -> None:
    add("--band", metavar="LO:HI", type=band, help="only modes in this band, in Hz (default: from 0.1 up)")
    add("--zero-tol", metavar="S", type=number, help="|s| up to which a mode is zero (default: 1e-6)")


def _solvers(add: Callable[..., Any]) -> None:
    add("--backend", metavar="NAME", default="auto", help="the eigensolver: slepc (if it is there) or scipy")
    add("--lu", metavar="NAME", default="auto", help="the sparse LU: lanes (modewarp's own), klu, mumps or superlu")


def _output(command: argparse.ArgumentParser) -> None:
    output = command.add_argument_group("output")
    _json(output)
    output.add_argument("--out", metavar="DIR", help="write results and report here; a killed run resumes from here")
    output.add_argument("--progress", action="store_true", help="log progress even if this is no terminal")
