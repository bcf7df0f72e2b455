"""Finished tasks on disk, so that a killed run resumes. Nothing is pickled."""

import contextlib
import dataclasses
import hashlib
import json
import logging
import os
import uuid
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array

FORMAT_VERSION = 1

Class = TypeVar("Class", bound=type)
_STORABLE: dict[str, type] = {}

log = logging.getLogger("modewarp.tasks")


def storable(cls: Class) -> Class:
    """Lets a dataclass be part of a task or of its result."""
    _STORABLE[cls.__name__] = cls
    return cls


class Journal:
    """One `.npz` file a task, named by a hash of `scope` and then a hash of the task.

    `scope` holds whatever the tasks depend on besides their arguments, so other work is never picked up.
    """

    def __init__(self, folder: Path, scope: str) -> None:
        self.folder = folder
        self._warned = False
        self._prefix = hashlib.sha256(f"{FORMAT_VERSION} {scope}".encode()).hexdigest()[:16]

    def key(self, stage: str, task: Any) -> str:
        arrays: list[Array] = []
        digest = hashlib.sha256(json.dumps([stage, _encode(task, arrays)]).encode())
        for array in arrays:
            digest.update(array.tobytes())
        return f"{self._prefix}-{digest.hexdigest()[:32]}"

    def has_work(self) -> bool:
        """Whether a finished task of this scope is on disk."""
        with contextlib.suppress(OSError):
            return any(self.folder.glob(f"{self._prefix}-*.npz"))
        return False

    def read(self, key: str) -> Any:
        """What was written under the key, or None if it is absent or damaged."""
        try:
            with open(self.folder / f"{key}.npz", "rb") as file, np.load(file, allow_pickle=False) as saved:
                header = json.loads(str(saved["header"]))
                if header["version"] != FORMAT_VERSION:
                    return None
                value = _decode(header["value"], saved)
        except Exception:  # zipfile and NumPy have a dozen ways to say that a file is damaged.
            return None
        log.debug("took a task from the saved work", extra={"resumed": True})
        return value

    def write(self, key: str, value: Any) -> None:
        """A full disk costs the chance to resume, not the run."""
        arrays: list[Array] = []
        header = json.dumps({"version": FORMAT_VERSION, "value": _encode(value, arrays)})
        partial = self.folder / f"{key}.{uuid.uuid4().hex}.part"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with open(partial, "wb") as file:
                np.savez(file, *arrays, header=header)
            os.replace(partial, self.folder / f"{key}.npz")
        except OSError as error:
            with contextlib.suppress(OSError):
                partial.unlink()
            if not self._warned:
                log.warning(
                    "Work cannot be saved in %s (%s), so a killed run starts anew.", self.folder, error.strerror
                )
            self._warned = True

    def clear(self) -> None:
        """Remove the work of this scope, and the folder if that empties it."""
        with contextlib.suppress(OSError):
            for path in self.folder.glob(f"{self._prefix}-*"):
                path.unlink(missing_ok=True)
            self.folder.rmdir()


def _encode(value: Any, arrays: list[Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"arr_{len(arrays) - 1}"}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if dataclasses.is_dataclass(value):
        if type(value) not in _STORABLE.values():  # It would be written, and never read back.
            raise TypeError(f"{type(value).__name__} is not @storable")
        fields = [_encode(getattr(value, field.name), arrays) for field in dataclasses.fields(value)]
        return {"class": type(value).__name__, "fields": fields}
    return value


def _decode(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "complex" in value:
        return complex(*value["complex"])
    return _STORABLE[value["class"]](*_decode(value["fields"], arrays))
