"""Hatch's build hook: compiles the LU kernel into the wheel, since a cluster's compute nodes may have no compiler.

With no compiler here the wheel is pure Python, and modewarp uses a library's LU. If $MODEWARP_WHEEL names one of
TARGETS, the wheel is for that platform, and Zig's C compiler makes its kernel: see scripts/wheels.
"""

import os
import runpy
import sys
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

NATIVE = "modewarp_kernels/native"
# By a wheel's platform tag: Zig's name of the platform, and what `native.HOST` is there.
TARGETS = {
    "manylinux_2_17_x86_64": ("x86_64-linux-gnu.2.17", "linux-x86_64"),
    "win_amd64": ("x86_64-windows-gnu", "win32-AMD64"),
}


class BuildKernel(BuildHookInterface):
    def initialize(self, version, build_data):
        native = runpy.run_path(str(Path(self.root, "kernels", NATIVE, "__init__.py")))
        self._scratch = tempfile.TemporaryDirectory()
        folder = native["FOLDER"] if version == "editable" else Path(self._scratch.name)
        tag = os.environ.get("MODEWARP_WHEEL")
        options = _cross_compiling(tag, native) if tag else {}
        try:
            libraries = [native["compile_into"](folder, name, **options) for name in native["INSTRUCTIONS"]]
        except (native["NotCompiled"], OSError) as error:
            if tag:
                raise
            self.app.display_warning(f"modewarp's LU kernel is not compiled: {error}")
            return
        if version != "editable":
            build_data["force_include"].update({str(path): f"{NATIVE}/{path.name}" for path in libraries})
            tag = tag or sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"py3-none-{tag}")

    def finalize(self, version, build_data, artifact_path):
        self._scratch.cleanup()


def _cross_compiling(tag, native):
    if tag not in TARGETS:
        raise ValueError(f"MODEWARP_WHEEL is {tag!r}; give one of {', '.join(TARGETS)}")
    if "avx2" not in native["INSTRUCTIONS"]:
        raise ValueError("the wheels are for x86-64; build them on such a machine")
    target, host = TARGETS[tag]
    return {"compiler": [sys.executable, "-m", "ziglang", "cc", "-target", target], "flags": ("-s",), "host": host}
