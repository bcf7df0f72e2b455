"""A PSS/E case with every kind of branch, whose loads are chosen so that its solution is known.

The currents are worked out here in kV, kA and MVA, with no per-unit system and no star point.
"""

import itertools

import numpy as np

MVA = 100.0
DYR = "1 'GENCLS' 'G' 5.0 1.0 /\n"
# Each winding's bus, nominal and tapped voltage in kV, and each pair's rating and impedance on that rating.
BUS_KV, NOMINAL_KV, TAP_KV = (230.0, 115.0, 20.0), (225.0, 118.0, 21.0), (234.0, 112.0, 20.5)
PAIRS = {(0, 1): (250.0, 0.004 + 0.11j), (1, 2): (80.0, 0.003 + 0.07j), (2, 0): (60.0, 0.005 + 0.12j)}
SHIFT_DEG = (2.0, 0.0, 0.0)
CORE_MW, CORE_MVAR = 0.4, 2.0  # At the nominal voltage.
IN_SERVICE = {0: [], 1: [0, 1, 2], 2: [0, 2], 3: [0, 1], 4: [1, 2]}


def record(*fields):
    return ",".join(f"{field:.12g}" if isinstance(field, float) else str(field) for field in fields)


class Grid:
    """Bus 1 is the swing bus, and a line ties each other bus to it."""

    def __init__(self, revision):
        self.revision, self.rng = revision, np.random.default_rng(0)
        self.kv, self.voltages, self.drawn = {1: 230.0}, {1: 1.02 + 0j}, {1: 0j}
        self.branches, self.transformers, self.shunts, self.switched, self.switches = [], [], {}, [], []
        for cw, cz, cm in itertools.product((1, 2, 3), (1, 2, 3), (1, 2)):
            self.transformer(2, cw, cz, cm, 1)
        self.transformer(2, 1, 1, 1, 0)
        for status in IN_SERVICE:
            self.transformer(3, status % 3 + 1, (status + 1) % 3 + 1, status % 2 + 1, status)
        self.line(2, 3, 0)
        self.shunts[2] = 3 + 20j
        self.drawn[2] += abs(self.voltages[2]) ** 2 * (3 - 20j) - abs(self.voltages[2]) ** 2 * 15j
        settings = {
            29: [1, 1.1, 0.9, 0, "' '"],
            30: [1, 1.1, 0.9, 0, 100.0, "' '"],
            35: ["'1'", 1, 0, 1, 1.1, 0.9, 0, 0, 100.0, "' '"],
        }
        middle = settings.get(
            min(revision, 35), settings[30] if revision == 31 else [1, 0, 1, 1.1, 0.9, 0, 100.0, "' '"]
        )
        self.switched.append(record(2, *middle, 15.0, *[1] * (revision >= 35), 3, 5.0))
        for status in (0, 1) if revision >= 34 else ():
            ratings = ["'SET'"] if revision >= 36 else [0.0] * 12
            self.switches.append(record(2, 4, f"'S{status}'", 0.05, *ratings, status, 1, 1, "'breaker'"))
            self.series(2, 4, 0.05j, status)

    def bus(self, kv):
        number = len(self.kv) + 1
        self.kv[number], self.drawn[number] = kv, 0j
        self.voltages[number] = self.rng.uniform(0.98, 1.02) * np.exp(-1j * self.rng.uniform(0.01, 0.03))
        self.line(1, number, 1)
        return number

    def series(self, i, j, z, status):
        current = status * MVA * (self.voltages[i] - self.voltages[j]) / z
        self.drawn[i] += self.voltages[i] * np.conj(current)
        self.drawn[j] -= self.voltages[j] * np.conj(current)

    def line(self, i, j, status):
        z, charging, ends = 0.01 + 0.1j, 0.04, (0.01 - 0.2j, 0.02 + 0.05j)
        self.series(i, j, z, status)
        for bus, y in zip((i, j), ends, strict=True):
            self.drawn[bus] += status * MVA * abs(self.voltages[bus]) ** 2 * np.conj(y + 0.5j * charging)
        ratings = ["'line, 1/2'", *[0.0] * 12] if self.revision >= 34 else [0.0] * 3
        shunts = [part for y in ends for part in (y.real, y.imag)]
        self.branches.append(record(i, -j, "'1'", z.real, z.imag, charging, *ratings, *shunts, status))

    def transformer(self, count, cw, cz, cm, status):
        buses = [self.bus(kv) for kv in BUS_KV[:count]]
        live = [k for k in IN_SERVICE[status] if k < count]
        kv = np.array([self.voltages[bus] * self.kv[bus] for bus in buses])
        turns = (np.array(TAP_KV) * np.exp(1j * np.radians(SHIFT_DEG)))[:count]
        ohms = {frozenset(pair): z / rating for pair, (rating, z) in PAIRS.items()}  # For a winding of 1 kV.
        if live:  # Short-circuit impedances, seen from the first winding in service.
            first, *rest = live
            z = [
                [
                    (ohms[frozenset((first, a))] + ohms[frozenset((first, b))] - ohms.get(frozenset((a, b)), 0)) / 2
                    for b in rest
                ]
                for a in rest
            ]
            currents = np.linalg.solve(z, (kv / turns)[rest] - (kv / turns)[first])
            for k, current in zip(live, [-currents.sum(), *currents], strict=True):
                self.drawn[buses[k]] += kv[k] / turns[k] * np.conj(current)
        core = complex(CORE_MW, CORE_MVAR) / NOMINAL_KV[0] ** 2
        self.drawn[buses[0]] += (0 in live) * core * abs(kv[0]) ** 2
        y = np.conj(core) * BUS_KV[0] ** 2 / MVA
        magnetising = (y.real, y.imag) if cm == 1 else (CORE_MW * 1e6, np.hypot(CORE_MW, CORE_MVAR) / PAIRS[0, 1][0])
        lines = [record(*[*buses, 0][:3], "'1'", cw, cz, cm, *magnetising, 2, "'T'", status, 1, 1.0)]
        forms = [
            {1: (z.real * MVA / s, z.imag * MVA / s), 2: (z.real, z.imag), 3: (z.real * s * 1e6, abs(z))}[cz] + (s,)
            for s, z in list(PAIRS.values())[: 1 if count == 2 else 3]
        ]
        lines.append(record(*itertools.chain(*forms), *[1.0, 0.0] * (count == 3)))
        for k in range(count):
            ratio = TAP_KV[k] / {1: BUS_KV[k], 2: 1, 3: NOMINAL_KV[k]}[cw]
            lines.append(record(ratio, NOMINAL_KV[k], *[SHIFT_DEG[k]] * (count == 3 or k == 0)))
        self.transformers += lines

    def text(self, **more):
        """The file. `more` gives further records, by the names of their sections."""
        old, buses, loads = self.revision <= 30, [], []
        for n, v in self.voltages.items():
            shunt = [self.shunts.get(n, 0j).real, self.shunts.get(n, 0j).imag] * old
            place = [*shunt, 1, 1] if old else [1, 1, 1]
            buses.append(
                record(
                    n,
                    f"'O''HARE {n}'",
                    self.kv[n],
                    3 if n == 1 else 1,
                    *place,
                    abs(v),
                    np.angle(v, deg=True),
                    *[1] * old,
                )
            )
            # A third each of constant power, current and admittance.
            s, i, y = (-self.drawn[n] / 3 / abs(v) ** k for k in range(3))
            loads += [record(n, "'1'", 1, 1, 1, s.real, s.imag, i.real, i.imag, y.real, -y.imag)] * (n > 1)
        late = self.revision >= 35
        machine = [
            1,
            "'G'",
            0.0,
            0.0,
            9999.0,
            -9999.0,
            1.02,
            0,
            *[0] * late,
            9000.0,
            0.0,
            0.3,
            0.0,
            0.0,
            1.0,
            1,
            100.0,
            9999.0,
            -9999.0,
        ]
        sections = {"bus": buses, "load": [*loads, record(2, "'2'", 0, 1, 1, 50.0, 5.0)]}
        if not old:
            sections["shunt"] = [record(n, "'1'", 1, y.real, y.imag) for n, y in self.shunts.items()]
        droop, ratings = ({"droop": []}, {"ratings": ["'SET','',1.0"]}) if self.revision >= 36 else ({}, {})
        sections |= {**droop, "generator": [record(*machine)], **ratings, "branch": self.branches}
        if self.revision >= 34:
            sections = {"settings": ["GENERAL, THRSHZ=0.0001"], **sections, "switch": self.switches}
        sections |= {"transformer": self.transformers, "area": [], "dc": [], "vsc": []}
        rest = ["correction", "terminals", "sections", "zone", "transfer", "owner", "facts"]
        for name in ["switched", *rest] if old else [*rest, "switched"]:
            sections[name] = self.switched * (name == "switched")
        sections |= {name: [] for name in more if name not in sections}
        head = f"0, {MVA} / PSS/E-{self.revision}.0" if old else record(0, MVA, self.revision, 0, 1, 60.0)
        body = [
            line for name, lines in sections.items() for line in (*lines, *more.get(name, ()), f"0 / end of {name}")
        ]
        return "\n".join([head, "A made-up grid", "", *body, "Q", ""])
