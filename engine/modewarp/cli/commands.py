"""What each command does, and which rank does it. Each imports its own numerical libraries."""

import json
import logging
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from modewarp_kernels.parallel.launch import World

from ..errors import NoTrustworthyAnswer
from ..output import report
from ..output.document import compared
from ..output.reading import doubts, failures, titles
from ..output.text import sections
from ..output.wording import plain
from .console import NO_ANSWER, NOT_SAFE, note, show

Value = TypeVar("Value")

log = logging.getLogger("modewarp.warnings")


def run(arguments: Namespace, world: World) -> int:
    chores = {"convert": _convert, "report": _report, "methods": _methods, "doctor": _doctor}
    if arguments.command == "screen":
        from . import screen_command

        return screen_command.run(arguments, world)
    if arguments.command not in chores:
        return _analyse(arguments, world)
    on_first_rank(world, lambda: chores[arguments.command](arguments, world))
    return 0


def _analyse(arguments: Namespace, world: World) -> int:
    from .analysis import Job, analyse_all, forget

    job = _on_all_ranks(world, lambda: Job.of(arguments))
    if arguments.out is not None:
        on_first_rank(world, lambda: report.prepare(arguments.out))
    try:
        documents, scopes = analyse_all(job, world)
    except BaseException:
        for index, warnings in sorted(job.warnings.items()):
            for warning in warnings:
                log.warning("%s%s", f"{arguments.models[index]}: " if len(arguments.models) > 1 else "", warning)
        raise
    if len(documents) > 1:
        documents = compared(documents)
    result = documents if len(documents) > 1 else documents[0]

    def publish() -> None:
        prefixes = [f"{plain(title)}: " if len(documents) > 1 else "" for title in titles(documents)]
        for prefix, document in zip(prefixes, documents, strict=True):
            for warning in document["warnings"]:
                log.warning("%s%s", prefix, warning)
        try:
            show(_json(result) if arguments.json else sections.render(arguments.command, documents))
        finally:  # The files are written even if the output cannot be.
            if arguments.out is not None:
                page = report.write(result, arguments.out)
                forget(arguments.out, scopes)
                note(f"The report is in {plain(str(page))}")
        for prefix, document in zip(prefixes, documents, strict=True):
            for failure in failures(document):
                note(f"modewarp: error: {prefix}{plain(failure)}")

    on_first_rank(world, publish)
    if any(map(failures, documents)):
        return NO_ANSWER
    refuse_doubts(arguments, [doubt for document in documents for doubt in doubts(document)])
    return 0 if all(entry["safe"] for document in documents for entry in document.get("checks", ())) else NOT_SAFE


def refuse_doubts(arguments: Namespace, found: Sequence[str]) -> None:
    """What --strict does, once the results are out."""
    if arguments.strict and found:
        raise NoTrustworthyAnswer(f"--strict is given, and the model is in doubt: {found[0]}")


def on_first_rank(world: World, chore: Callable[[], object]) -> None:
    """If it fails there, every rank raises its error."""
    _on_all_ranks(world, lambda: chore() if world.rank == 0 else None)


def _on_all_ranks(world: World, chore: Callable[[], Value]) -> Value:
    if world.comm is None:
        return chore()
    from modewarp_kernels.parallel.ranks import together  # It loads SciPy, which `report` can do without.

    return together(world.comm, chore)


def _json(value: Any) -> str:
    return json.dumps(value, allow_nan=False, indent=1)


def _convert(arguments: Namespace, _world: World) -> None:
    from .analysis import loaded

    model = loaded(arguments.model, arguments)
    for warning in model.warnings:
        log.warning("%s", warning)
    model.save(arguments.target)
    show(f"{plain(arguments.target)}: {model.n_variables:,} variables, {model.n_states:,} states")
    refuse_doubts(arguments, model.facts.doubts)


def _report(arguments: Namespace, _world: World) -> None:
    show(f"The report is in {plain(str(report.redraw(arguments.folder)))}")


def _methods(arguments: Namespace, _world: World) -> None:
    from ..methods import listing

    entries = listing()
    # Scripts hand each name under "methods" to --method as it is.
    document = {
        "schema": 1,
        "methods": [entry for entry in entries if "needs" not in entry],
        "methods_with_options": [entry for entry in entries if "needs" in entry],
    }
    show(_json(document) if arguments.json else sections.methods(entries))


def _doctor(arguments: Namespace, world: World) -> None:
    from . import doctor

    findings = doctor.examine(world)
    show(_json(findings) if arguments.json else doctor.render(findings))
