"""Hatch's build hook: compiles the LU kernel into the wheel, since a cluster's compute nodes may have no compiler.

With no compiler here the wheel is pure Python, and modewarp uses a library's LU.
"""

import runpy
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

NATIVE = "modewarp_kernels/native"


class BuildKernel(BuildHookInterface):
    def initialize(self, version, build_data):
        native = runpy.run_path(str(Path(self.root, "kernels", NATIVE, "__init__.py")))
        self._scratch = tempfile.TemporaryDirectory()
        folder = native["FOLDER"] if version == "editable" else Path(self._scratch.name)
        try:
            libraries = [native["compile_into"](folder, instructions) for instructions in native["INSTRUCTIONS"]]
        except (native["NotCompiled"], OSError) as error:
            self.app.display_warning(f"modewarp's LU kernel is not compiled: {error}")
            return
        if version != "editable":
            build_data["force_include"].update({str(path): f"{NATIVE}/{path.name}" for path in libraries})
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")

    def finalize(self, version, build_data, artifact_path):
        self._scratch.cleanup()
