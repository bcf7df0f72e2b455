"""Finds the compiled kernel, or compiles it. This file stands alone, so that the package's build can run it too.

A library is named after its source, its flags and its platform, so a stale one is never loaded. It is looked for
beside the source, where installing puts it, and then in the user's cache, where a first use does. Loading a
library runs it, so a cache that another user could write to is neither read nor filled.
"""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import stat
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

FOLDER = Path(__file__).parent
HOST = f"{sys.platform}-{platform.machine()}"
_SOURCES = ("lanes.c", "refactor.h", "substitute.h")
_FLAGS = ("-O2", "-std=gnu11", "-ffp-contract=off", "-fno-math-errno", "-w", "-shared", "-fPIC")
# The sets of instructions, best first. Each library says whether the processor can run it.
INSTRUCTIONS: dict[str, tuple[str, ...]] = {
    **({"avx2": ("-mavx2", "-mfma")} if platform.machine().lower() in ("x86_64", "amd64") else {}),
    "portable": (),
}


class NotCompiled(Exception):
    """The message says why."""


def file_name(instructions: str, host: str = HOST) -> str:
    digest = hashlib.sha256(repr((_FLAGS, INSTRUCTIONS[instructions])).encode())
    for source in _SOURCES:
        digest.update((FOLDER / source).read_bytes())
    return f"lanes-{host}-{instructions}-{digest.hexdigest()[:12]}.{'dll' if host.startswith('win32') else 'so'}"


def compile_into(
    folder: Path, instructions: str, flags: tuple[str, ...] = (), compiler: Sequence[str] = (), host: str = HOST
) -> Path:
    """Compiles with $CC, or with a `compiler` for another `host`.

    The file appears whole or not at all, so any number of ranks may do this at once.
    """
    compiler = compiler or _compiler()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        source, made = str(FOLDER / _SOURCES[0]), Path(scratch, file_name(instructions, host))
        command = [*compiler, *_FLAGS, *INSTRUCTIONS[instructions], *flags, source, "-o", str(made), "-lm"]
        outcome = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        if outcome.returncode or not made.exists():
            said = next((line for line in outcome.stderr.splitlines() if "error" in line), "no library came of it")
            raise NotCompiled(f"{compiler[0]} failed ({said.strip()})")
        made.chmod(0o755)  # Whatever the umask, others may not change it.
        return made.replace(folder / made.name)


def _compiler() -> list[str]:
    named = shlex.split(os.environ.get("CC", ""))
    for command in [named] if named else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    raise NotCompiled(f"CC names {named[0]}, which is not there" if named else "there is no C compiler")


def load(instructions: str) -> ctypes.CDLL:
    name = file_name(instructions)
    with suppress(OSError):
        return ctypes.CDLL(str(FOLDER / name))
    if cache := _private_cache():
        with suppress(OSError):
            if _is_private((cache / name).resolve()):
                return ctypes.CDLL(str(cache / name))
        with suppress(OSError):
            return ctypes.CDLL(str(compile_into(cache, instructions)))
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            return ctypes.CDLL(str(compile_into(Path(scratch), instructions)))
    except OSError as error:
        raise NotCompiled(f"it could not be written and loaded ({error})") from None


def _private_cache() -> Path | None:
    with suppress(OSError, RuntimeError):  # There may be no home.
        folder = (Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "modewarp").resolve()
        for part in (folder.parent, folder):
            part.mkdir(0o700, parents=True, exist_ok=True)
        if _is_private(folder):
            return folder
    return None


def _is_private(path: Path) -> bool:
    """Whether only this user and root can change or replace what is at `path`, which holds no symbolic link."""
    if sys.platform == "win32":
        # Its rights are in access lists, which `stat` does not show. By default they close a user's profile to others.
        return path.is_relative_to(Path.home().resolve())
    for part in (path, *path.parents):
        status = part.stat()
        shared = status.st_mode & stat.S_IWOTH or (status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid))
        # In a sticky folder such as /tmp, others can add entries, but cannot replace ours.
        sticky = part != path and status.st_mode & stat.S_ISVTX
        if status.st_uid not in (0, os.geteuid()) or (shared and not sticky):
            return False
    return True


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group of the same name, and let it write to all of the user's files."""
    import grp  # Windows has neither.
    import pwd

    with suppress(KeyError):
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(number)
        return (number, group.gr_name) == (user.pw_gid, user.pw_name) and set(group.gr_mem) <= {user.pw_name}
    return False
