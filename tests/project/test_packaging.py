"""What pip installs works outside the checkout, with no compiler, MPI or PETSc."""

import email
import json
import shutil
import sys
import tomllib
import zipfile

import numpy as np
import pytest
from reference import ROOT
from running import environment, run

from modewarp_kernels import native

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PACKAGES = (ROOT / "engine" / "modewarp", ROOT / "kernels" / "modewarp_kernels")
# Downloads can take this many seconds.
SLOW_NETWORK = 1200


def succeed(*command, **options):
    outcome = run(*command, timeout=SLOW_NETWORK, **options)
    assert outcome.status == 0, outcome.out + outcome.err
    return outcome


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source distribution, so that is checked too."""
    folder = tmp_path_factory.mktemp("dist")
    succeed(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    (path,) = folder.glob("*.whl")
    return path


def test_the_wheel_holds_both_packages_with_their_data_and_its_extras(wheel):
    files = (p.relative_to(package.parent) for package in PACKAGES for p in package.rglob("*") if p.is_file())
    wanted = {path.as_posix() for path in files if "__pycache__" not in path.parts and path.suffix != ".so"}
    wanted |= {f"modewarp_kernels/native/{native.file_name(name)}" for name in native.INSTRUCTIONS}
    assert not wheel.name.endswith("-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        (metadata,) = (name for name in archive.namelist() if name.endswith("/METADATA"))
        extras = email.message_from_bytes(archive.read(metadata)).get_all("Provides-Extra")
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted
    assert {"modewarp/py.typed", "modewarp_kernels/py.typed", "modewarp/results.schema.json"} <= wanted
    assert {"slepc", "suitesparse", "andes", "mpi"} <= set(extras)


def test_with_no_compiler_the_wheel_is_pure_python(tmp_path):
    build = (sys.executable, "-m", "build", "--no-isolation", "--wheel", "--outdir", tmp_path, ROOT)
    succeed(*build, env=environment(CC="absent"))
    with zipfile.ZipFile(*tmp_path.glob("*-py3-none-any.whl")) as archive:
        assert {name.rpartition(".")[2] for name in archive.namelist() if "/native/" in name} == {"py", "c", "h"}


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel with the oldest libraries", "git URL with the newest"])
def test_a_clean_install_runs_the_study(tmp_path, wheel, source):
    if source.startswith("wheel"):
        if sys.version_info >= (3, 12):
            pytest.skip("the oldest libraries have wheels for Python 3.11 only")
        wanted = [wheel, *(requirement.replace(">=", "==") + ".*" for requirement in PROJECT["dependencies"])]
    else:  # A repository of its own, so that this tests the files as they are, committed or not.
        copy = shutil.copytree(ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "out", "__pycache__"))
        git = ("git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org")
        for step in (("init",), ("add", "."), ("commit", "-m", "test")):
            succeed(*git, *step)
        wanted = [f"git+{copy.as_uri()}"]
    scripts = tmp_path / "venv" / "bin"
    succeed(sys.executable, "-m", "venv", scripts.parent)
    succeed(scripts / "pip", "install", "--no-compile", "--only-binary", ":all:", *wanted)
    bare = {"env": {**environment(PATH=scripts), "PYTHONPATH": ""}, "cwd": tmp_path}
    outcome = succeed(scripts / "modewarp", "study", "ieee39", "--out", "out", **bare)
    assert outcome.err == "The report is in out/report.html\n"
    document = json.loads((tmp_path / "out" / "results.json").read_text())
    assert (document["backend"]["eigensolver"], document["backend"]["lu"]) == ("scipy", "lanes")
    steps = [limit["max_step"] for limit in document["limits"] if limit["eps_p"] is None]
    np.testing.assert_allclose(steps, [0.07887, 0.11383, 0.00817, 0.01504], rtol=2e-3)
    assert "data:image/" in (tmp_path / "out" / "report.html").read_text()
    assert "--backend scipy" in succeed(scripts / "python", "-m", "modewarp", "doctor", **bare).out
