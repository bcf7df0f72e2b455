"""Edits of the Kundur case that ANDES ships, and answers that do not use our derivative."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import modewarp as mw
from modewarp.formats.via_andes.quiet_calls import new_system, quiet

andes = pytest.importorskip("andes", reason="ANDES is not installed: pip install '.[andes]'")


def kundur(**models):
    """Its tables, with these models in the place of its own. None takes one out."""
    tables = json.loads(Path(andes.get_case("kundur/kundur_full.json")).read_text("utf-8")) | models
    return {name: rows for name, rows in tables.items() if rows and name != "Toggler"}


def on_each_machine(**values):
    return [{"idx": k, "syn": k, **values} for k in range(1, 5)]


def loaded(tables):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "case.json")).write_text(json.dumps(tables), "utf-8")
        return mw.load(path)


def system_of(file, dyr=None):
    """As ANDES reads it by itself."""
    with quiet():
        _, system = new_system(Path(file))
        system.files.addfile = [str(dyr)] if dyr else []
        assert andes.io.parse(system)
    if dyr:  # ANDES takes a .raw file's branches to be on 100 MVA.
        system.Line.Sn.v[:] = [system.config.mva] * system.Line.n
    return system


def spectrum(model):
    """The finite eigenvalues that are not zero, by dense LAPACK."""
    s = scipy.linalg.eigvals(model.J.toarray(), model.E.toarray())
    return s[(abs(s) < 1e6) & (abs(s) > 1e-5)]


def assert_among(some, values, tolerance=1e-7):
    assert len(some) and (abs(some[:, None] - values).min(axis=1) < tolerance * abs(some)).all()


def differences(system, direction, step=1e-6):
    """Of the residual that ANDES's own integrator uses, to each side. It is evaluated until its services settle."""
    point = np.array(system.dae.xy)

    def residual(z):
        for _ in range(3):
            found = np.array(system.TDS._fg_wrapper(z))
        return found

    with quiet():
        return [
            (4 * residual(point + h * direction) - residual(point + 2 * h * direction) - 3 * residual(point)) / (2 * h)
            for h in (step, -step)
        ]
