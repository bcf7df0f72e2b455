"""A small case whose outages do what their names say, also in another process."""

import os
import signal
from dataclasses import dataclass, replace

from running import swing

import modewarp as mw
from modewarp.errors import NoFlow
from modewarp.grid.outages import Outage
from modewarp.matrices import Facts, Lost, Matrices


@dataclass(frozen=True)
class Toy:
    """An outage's name ends in a number, by which the machines' damping is multiplied."""

    names: tuple[str, ...]

    def outages(self, which):
        return [Outage(name, problem="x.con, line 7: no such bus" * (name == "unknown")) for name in self.names]

    def without(self, outage):
        model, kind = swing(), outage.name.split()[0]
        if kind == "collapse":
            raise NoFlow("the power flow does not converge", (4, 5), 120.0)
        if kind == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        J = model.J.tolil()
        for k in range(6, 12):
            J[k, k] *= float(outage.name.split()[-1])
        if kind == "singular":
            J[17, :] = 0
        facts = Facts(lost=Lost((7,), 50.0, 20.0)) if kind == "island" else Facts()
        if kind == "limit":
            facts = replace(facts, doubts=("the case is off its equilibrium by 0.3 pu, at VMAX",))
        return Matrices(J, model.E, model.names, facts=facts)


def toy(*names, doubts=()):
    model = swing()
    return mw.Model(model.J, model.E, model.names, title="toy", tunable=Toy(names), facts=Facts(doubts))
