"""The `modewarp` command. The same line runs under `mpirun`, and prints once.

Each command loads only the libraries that it needs, and `--help` none.
"""

import logging
import sys
import traceback
from argparse import Namespace
from collections.abc import Sequence
from functools import partial

from modewarp_kernels.errors import KernelError, Unavailable
from modewarp_kernels.parallel.launch import World

from ..errors import InputError, ModewarpError
from ..output.wording import plain
from . import console, streams
from .arguments import parse
from .console import BAD_INPUT, INTERRUPTED, NO_ANSWER
from .quantities import likely_slips


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status. Without `argv` the process is ours, and so is its standard output."""
    words = sys.argv[1:] if argv is None else argv
    world = World(serial="--serial" in words, owns_process=argv is None)
    if argv is None:
        streams.reserve_output()
    try:
        return _run(words, world)
    except (InputError, Unavailable) as error:
        status, message = BAD_INPUT, plain(str(error))
    except ModewarpError as error:
        status, message = NO_ANSWER, plain(str(error))
    except KernelError as error:
        status, message = NO_ANSWER, plain(f"no trustworthy answer: {error}")
    except MemoryError:
        status = NO_ANSWER
        message = "out of memory; run fewer ranks on each machine, or share each solve with --ranks-per-solve"
    except KeyboardInterrupt:
        status, message = INTERRUPTED, "interrupted"
    except Exception:
        # Python's own status for this is 1, which a script would take for the "no" of `check`.
        status, message = NO_ANSWER, f"internal error; please report it with this trace:\n{traceback.format_exc()}"
    return world.fail(status, partial(console.note, f"modewarp: error: {message}"))


def _run(words: Sequence[str], world: World) -> int:
    try:
        arguments = parse(words)
    except InputError:
        world.connect()  # So that the ranks can agree on who reports it.
        raise
    if not isinstance(arguments, Namespace):
        if world.rank == 0:
            console.show(arguments)
        return 0
    world.connect()
    from .commands import run

    with console.logging_to_stderr(world, arguments.progress):
        status = run(arguments, world)
        for slip in likely_slips(words):  # Last, where the eye falls.
            logging.getLogger("modewarp.warnings").warning("%s", slip)
        return world.finish(status)
