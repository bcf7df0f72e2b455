"""Which of a file's variables are the model, whichever format stored them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...errors import InputError, listing, placed, quoted
from ...matrices import Matrices
from ..stored_facts import decode
from .dymola import state_space
from .matrix_roles import (
    ROLES,
    Layout,
    describe,
    find_layouts,
    is_stray,
    mass_names,
    no_model,
    read_pencil,
    with_blocks,
    with_partner,
)
from .named_array import Variable, pick
from .ports import find_ports
from .state_names import find_names, strings

TITLE, WARNINGS, FACTS = "modewarp_title", "modewarp_warnings", "modewarp_facts"
# Structs within structs are searched to this depth, and `--matrix` reaches any.
_DEPTH = 3
# Half a pencil, and the tables of MATPOWER and the Power System Toolbox, which can be square by chance.
_NO_MODEL = re.compile(r"J|E|bus|bus_sol|line|gen|branch|\w+_(con|pot)")


@dataclass(frozen=True)
class Candidate:
    """A possible model: what `--matrix` calls it, its matrices, and where to look for names, nearest first."""

    label: str
    layout: Layout
    scopes: list[Sequence[Variable]]
    notes: list[str] = field(default_factory=list)


def read_model(path: Path, variables: Sequence[Variable], notes: list[str], matrix: str | None) -> Matrices:
    """`notes` holds the reader's own warnings, and may grow as variables are read."""
    variables = state_space(variables) or variables
    chosen = choose(variables, matrix)
    notes += chosen.notes
    J, E = read_pencil(chosen.layout, notes)
    names = find_names(chosen.scopes, chosen.layout, J.shape[0], notes, strict=matrix is None)
    ports = find_ports(chosen.scopes[0], chosen.layout, J.shape[0], notes)
    title, saved, facts = (strings(pick(variables, key), notes) or [] for key in (TITLE, WARNINGS, FACTS))
    warnings = [*saved, *(placed(path, note) for note in dict.fromkeys(notes))]
    return Matrices(J, E, names, title="".join(title), warnings=warnings, facts=decode("".join(facts), saved, ports))


def choose(variables: Sequence[Variable], matrix: str | None) -> Candidate:
    """The model that `matrix` names, or else the only one of the surest kind that there is.

    Surest are the names that we know, at the top level and then in a struct. Then come `ss` objects, and last
    any real square matrix.
    """
    if matrix is not None:
        return _named([variables], str(matrix))
    notes: list[str] = []
    outer = find_layouts(variables, notes)
    dae = pick([variable for variable in variables if variable.kind == "struct"], "DAE")
    number = bool(outer) and is_stray(outer[0])
    if outer and not number and (len(outer[0]) > 1 or dae is None):
        if dae is not None:
            notes.append(f"read {describe(outer[0])} and not {dae}; if that is wrong, export one alone")
        return Candidate("", outer[0], [variables], notes + _rivals(outer[0], variables))
    if dae is not None and (psat := _known(dae.name, [dae.read(), variables])):
        return _instead(psat, [describe(layout) for layout in outer[:1]])
    scopes = list(_scopes("", [variables]))
    known = [found for label, inner in scopes[1:] if (found := _known(label, inner))]
    objects = [_joined(label, v.name) for label, inner in scopes for v in inner[0] if v.kind == "ss"]
    taken = {candidate.label for candidate in known}
    loose = [found for label, inner in scopes if label not in taken for found in _loose(label, inner)]
    sizes = [f"{c.label} ({_order(c.layout)}×{_order(c.layout)})" for c in known + loose]
    labels = [*sizes[: len(known)], *(f"{name} (ss)" for name in objects), *sizes[len(known) :]]
    if outer and not (labels if number else known):
        if number and any(v.kind == "matrix" and v.name.upper() not in tuple("ABCDEJ") for v in variables):
            notes.append(f"took the single number {describe(outer[0])} for the state matrix, as nothing else could be")
        return Candidate("", outer[0], [variables], notes)
    if len(known or objects or loose) > 1:
        raise InputError(f"{listing(labels, 30)} each hold a model, or could; choose one with --matrix NAME")
    if not labels:
        if len(variables) == 1 and variables[0].order > 1 and variables[0].read().dtype.kind == "c":
            read_pencil({"J": variables[0]}, notes)  # It says which entry is complex.
        raise no_model([variable for _, inner in scopes for variable in inner[0]])
    return _instead(known[0] if known else _named([variables], objects[0]) if objects else loose[0], labels[1:])


def _rivals(layout: Layout, variables: Sequence[Variable]) -> list[str]:
    """Anything may be called A, so other real matrices of its size or more are told of, unless it has a B and a C."""
    A = layout.get("J")
    if A is None or len(layout) > 1 or A.name.upper() != "A" or {"B", "C"} <= {v.name.upper() for v in variables}:
        return []
    told = {*ROLES, "b", "c", "d", *map(str.lower, mass_names(A.name, [v.name for v in variables]))}
    rivals = []
    for v in variables:
        with suppress(InputError):  # One that cannot be read is no rival.
            if v.order >= A.order > 1 and v.name.lower() not in told and _could_be_model(v):
                rivals.append(str(v))
    return [f"read {A.name} and not {listing(rivals)}; choose another with --matrix NAME"] if rivals else []


def _instead(chosen: Candidate, others: list[str]) -> Candidate:
    if others:
        chosen.notes.append(f"read {chosen.label} and not {listing(others)}; choose another with --matrix NAME")
    return chosen


def _named(scopes: list[Sequence[Variable]], name: str, label: str = "") -> Candidate:
    """The variable `name`, in which dots lead into structs."""
    head, rest = (name, "") if pick(scopes[0], name) else name.partition(".")[::2]
    variable, label = pick(scopes[0], head), _joined(label, head)
    if variable is None:
        held = listing(map(str, sorted(scopes[0], key=lambda variable: -variable.order)))
        raise InputError(f"no {quoted(label)} among what it holds: {held}; give one of these to --matrix")
    if variable.kind in ("struct", "ss"):
        inner = [variable.read(), *scopes]
        if rest:
            return _named(inner, rest, label)
        if found := _known(label, inner):
            return found
        raise InputError(f"{label} holds {listing(map(str, inner[0]))}; name one, as in --matrix {label}.NAME")
    if rest or not variable.order:
        raise InputError(f"{variable} is not a square matrix of numbers; give another name to --matrix")
    notes: list[str] = []
    if blocks := with_blocks(variable, scopes[0]):
        return Candidate(label, blocks, scopes, [f"took {describe(blocks)} for the model's blocks"])
    layout = with_partner(variable, scopes[0], notes)
    if "E" in layout:
        notes.append(f"read {layout['E'].name} as the matrix E of {label}")
    return Candidate(label, layout, scopes, notes)


def _scopes(label: str, scopes: list[Sequence[Variable]]) -> Iterator[tuple[str, list[Sequence[Variable]]]]:
    """These variables and the members of each struct among them, each followed by those around it."""
    yield label, scopes
    for variable in scopes[0] if len(scopes) <= _DEPTH else ():
        if variable.kind == "struct":
            yield from _scopes(_joined(label, variable.name), [variable.read(), *scopes])


def _known(label: str, scopes: list[Sequence[Variable]]) -> Candidate | None:
    notes: list[str] = []
    layouts = find_layouts(scopes[0], notes)
    return Candidate(label, layouts[0], scopes, notes) if layouts and _order(layouts[0]) else None


def _loose(label: str, scopes: list[Sequence[Variable]]) -> list[Candidate]:
    """The matrices that could be a state matrix, or a J with its E, whatever their names."""
    variables, found = scopes[0], list[Candidate]()
    # Part of a pencil is no state matrix, and `no_model` says what is missing.
    if {variable.name.lower() for variable in variables if variable.order > 1} & {"fx", "gy", "a11", "a22"}:
        return []
    squares = [variable for variable in variables if variable.order > 1 and not _NO_MODEL.fullmatch(variable.name)]
    parts = {part for variable in squares for part in _other_parts(variable, variables)}
    for variable in squares:
        if blocks := with_blocks(variable, variables):
            name = _joined(label, blocks["fx"].name)
            if name not in (candidate.label for candidate in found):
                found.append(Candidate(name, blocks, scopes, [f"took {describe(blocks)} for the model's blocks"]))
        elif variable.name not in parts and _could_be_model(variable):
            name, notes = _joined(label, variable.name), list[str]()
            layout = with_partner(variable, variables, notes)
            taken = f"the Jacobian, and {layout['E'].name} for E" if "E" in layout else "the state matrix"
            found.append(Candidate(name, layout, scopes, [f"took {name} for {taken}", *notes]))
    return found


def _other_parts(variable: Variable, variables: Sequence[Variable]) -> Iterator[str]:
    """The names of its E, and of its B, C and D if it is the A of a state-space model such as Amat, Bmat, Cmat."""
    if E := with_partner(variable, variables, []).get("E"):
        yield E.name
    shapes, name = {other.name: other.shape for other in variables}, variable.name
    for k in (k for k, letter in enumerate(name) if letter in "Aa"):
        B, C, D = (name[:k] + chr(ord(name[k]) + step) + name[k + 1 :] for step in (1, 2, 3))
        # Were all square, they could as well be the cases a, b and c.
        if B in shapes and C in shapes and not shapes[B] == shapes[C] == variable.shape:
            yield from (B, C, D)


def _could_be_model(variable: Variable) -> bool:
    """Eigenvectors and admittances are complex. The identity, zeros and truth values are no model."""
    value = variable.read()
    entries = value.tocoo().data if sp.issparse(value) else value
    identity = np.count_nonzero(entries) == variable.order and (value.diagonal() == 1).all()
    return entries.dtype.kind != "b" and bool(entries.any()) and not identity and not np.imag(entries).any()


def _order(layout: Layout) -> int:
    return layout["J"].order if "J" in layout else layout["fx"].order + layout["gy"].order


def _joined(label: str, name: str) -> str:
    return f"{label}.{name}" if label else name
