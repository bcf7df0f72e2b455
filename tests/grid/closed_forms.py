"""A second model of each synchronous plant, as transfer functions. It shares no code with `grid/devices`.

A signal's small deviation is a row of coefficients on `UNKNOWNS`. Each function takes a record's values `p`, the
frequency `s` and the plant's signals `x`. An exciter returns a row that must be 0, a governor that of the mechanical
power, and a stabiliser that of its output. No limit binds, but for those that the functions name.
"""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq, fsolve

UNKNOWNS = ["delta", "w", "eq", "ed", "kd", "kq", "vf", "pm", "v", "a", "v3", "a3", "vref"]
OWN = 8  # The plant's equations fix this many, and the rest are its inputs.
BASE_SPEED, FREQUENCY_FILTER, RA, XS, MVA, STEP = 120 * np.pi, 2 / 60, 0.004, 0.22, 300, 1e-6


def lag(s, *Ts):
    return 1 / np.prod([1 + s * T for T in Ts])


def lead(s, *Ts):
    """Pairs of a lead and its lag. A pair without a lag is bypassed."""
    return np.prod([(1 + s * a) / (1 + s * b) for a, b in zip(Ts[::2], Ts[1::2], strict=True) if b])


def washout(s, *Ts):
    return np.prod([s * T / (1 + s * T) for T in Ts if T])


def slope(f, at):
    return (f(at + STEP) - f(at - STEP)) / (2 * STEP)


def saturation(e1, s1, e2, s2):
    """S(e) = B (e - A)² / e through both points."""
    if not s1 * s2 * e1 * e2:
        return lambda e: 0 * e
    ratio = np.sqrt(e1 * s1 / (e2 * s2))
    A = (e1 - ratio * e2) / (1 - ratio)
    return lambda e: e2 * s2 * (np.maximum(e - A, 0) / (e2 - A)) ** 2 / e


def rectified(ve, drop):
    load = drop / ve
    middle = np.sqrt(abs(0.75 - load**2))
    return ve * np.select([load <= 0.433, load < 0.75], [1 - 0.577 * load, middle], 1.732 * (1 - load))


# Machines


def machine(model, p, u):
    """The machine's signals, and the rate of each of its states with its time constant, at the values u."""
    m = SimpleNamespace(**dict(zip(UNKNOWNS, u, strict=True)))
    m.V, turn = m.v * np.exp(1j * m.a), 1j * np.exp(-1j * m.delta)
    if model == "GENCLS":
        m.I = (m.vf * np.exp(1j * m.delta) - m.V) / (RA + 1j * XS)
        rotor = [(0, -m.eq), (0, -m.ed), (0, -m.kd), (0, -m.kq)]
    else:
        current, m.ifd, rotor = (_tpj if model == "GENTPJ1" else _subtransient)(model, p, m, m.V * turn)
        m.I = current / turn
    m.pe, m.qe = (m.V * m.I.conj()).real, (m.V * m.I.conj()).imag
    driving = (m.pm - p.D * m.w) / (1 if model == "GENCLS" else 1 + m.w)
    m.rates = [(1, BASE_SPEED * m.w), (2 * p.H, driving - m.pe - RA * abs(m.I) ** 2), *rotor]
    return m


def _subtransient(model, p, m, V):
    salient = model in ("GENSAL", "GENSAE")
    flux_d = (m.eq * (p.xd2 - p.xl) + m.kd * (p.xd1 - p.xd2)) / (p.xd1 - p.xl)
    flux_q = m.kq if salient else (m.ed * (p.xd2 - p.xl) + m.kq * (p.xq1 - p.xd2)) / (p.xq1 - p.xl)
    current, flux = (flux_q + 1j * flux_d - V) / (RA + 1j * p.xd2), np.hypot(flux_d, flux_q)
    i_d, i_q, quadratic = current.real, current.imag, saturation(1, p.S10, 1.2, p.S12)
    S = p.S10 * flux ** (np.log(p.S12 / p.S10) / np.log(1.2)) if model[-1] == "E" and p.S10 else quadratic(flux)
    excess_d, excess_q = S * flux_d, S * flux_q * (p.xq - p.xl) / (p.xd - p.xl)
    if model == "GENSAL":
        excess_d, excess_q = quadratic(m.eq) * m.eq, 0
    damper_d = m.eq - m.kd - (p.xd1 - p.xl) * i_d
    ifd = m.eq + (p.xd - p.xd1) * (i_d + damper_d * (p.xd1 - p.xd2) / (p.xd1 - p.xl) ** 2) + excess_d
    if salient:
        slow_q, fast_q = (0, -m.ed), (p.xq - p.xd2) * i_q - m.kq - excess_q
    else:
        fast_q = m.ed - m.kq + (p.xq1 - p.xl) * i_q
        slow_q = p.Tq10, (p.xq - p.xq1) * (i_q - fast_q * (p.xq1 - p.xd2) / (p.xq1 - p.xl) ** 2) - m.ed - excess_q
    return current, ifd, [(p.Td10, m.vf - ifd), slow_q, (p.Td20, damper_d), (p.Tq20, fast_q)]


def _tpj(_, p, m, V):
    """kd and kq are the voltages behind the subtransient reactances, on the q and the d axis."""
    S = 0 * m.v
    for _ in range(60):
        sat_d, sat_q = 1 + S, 1 + S * p.xq / p.xd
        x_d, x_q = p.xl + (p.xd2 - p.xl) / sat_d, p.xl + (p.xq2 - p.xl) / sat_q
        on_d, on_q, size = m.kq - V.real, m.kd - V.imag, RA**2 + x_d * x_q
        i_d, i_q = (RA * on_d + x_q * on_q) / size, (RA * on_q - x_d * on_d) / size
        current = i_d + 1j * i_q
        S = saturation(1, p.S10, 1.2, p.S12)(abs(V + (RA + 1j * p.xl) * current) + p.Kis * abs(current))
    ifd = sat_d * (m.eq * (p.xd - p.xd2) - m.kd * (p.xd - p.xd1)) / (p.xd1 - p.xd2)
    slow_q = sat_q * (m.kq * (p.xq - p.xq1) - m.ed * (p.xq - p.xq2)) / (p.xq1 - p.xq2)
    fast_d = sat_d * (m.eq - m.kd) - (p.xd1 - p.xd2) * i_d
    fast_q = sat_q * (m.ed - m.kq) + (p.xq1 - p.xq2) * i_q
    return current, ifd, [(p.Td10, m.vf - ifd), (p.Tq10, slow_q), (p.Td20, fast_d), (p.Tq20, fast_q)]


class Signals:
    """`x.name` is a signal's deviation, `x.rest.name` its steady value, and `x.of(f)` both for any function of them."""

    def __init__(self, model, p, buses, power):
        def unbalanced(own):
            m = machine(model, p, np.r_[own, buses, 0])
            return [rate for _, rate in m.rates] + [m.pe - power.real, m.qe - power.imag]

        own, *_ = fsolve(unbalanced, [buses[1] + 0.6, 0, 1, 0.4, 1, 0.5, 2, 0.7], xtol=1e-13, full_output=True)
        assert np.allclose(unbalanced(own), 0, atol=1e-10)
        steady, moves = np.r_[own, buses, 0], STEP * np.eye(len(UNKNOWNS))
        self.rest, self.up, self.down = (
            machine(model, p, u) for u in (steady, steady[:, None] + moves, steady[:, None] - moves)
        )

    def of(self, f):
        return f(self.rest), (f(self.up) - f(self.down)) / (2 * STEP)

    def __getattr__(self, name):
        return self.of(lambda m: getattr(m, name))[1]


def response(models, s, buses, power):
    """The plant's P, Q and speed, as rows on its inputs."""
    values = {name: SimpleNamespace(**fields) for name, fields in models.items()}
    source = next(name for name in values if name.startswith("GEN"))
    x = Signals(source, values[source], buses, power)
    x.vc, x.vs = x.v, 0
    if p := values.get("IEEEVC"):
        x.vc = x.of(lambda m: abs(m.V + (p.rc + 1j * p.xc) * m.I))[1]

    def drawn(family, otherwise):
        return next((family[name](values[name], s, x) for name in values if name in family), otherwise)

    x.vs = drawn(STABILISERS, 0)
    rows = [
        s * T * getattr(x, UNKNOWNS[k]) - x.of(lambda m, k=k: m.rates[k][1])[1] for k, (T, _) in enumerate(x.rest.rates)
    ]
    rows = np.array([*rows, drawn(EXCITERS, x.vf), x.pm - drawn(GOVERNORS, 0)])
    everything = np.vstack([-np.linalg.solve(rows[:, :OWN], rows[:, OWN:]), np.eye(len(UNKNOWNS) - OWN)])
    return np.array([x.pe, x.qe, x.w]) @ everything


EXCITERS, GOVERNORS, STABILISERS = {}, {}, {}


def form(family, *more_names):
    def register(function):
        family.update(dict.fromkeys((function.__name__, *more_names), function))
        return function

    return register


# Exciters


def error(p, s, x):
    return x.vref + x.vs - lag(s, p.TR) * x.vc


def rate_feedback(s, gain, T, *more):
    return s * gain * lag(s, T, *more)


def field_load(p, e, KE):
    """The slope of (KE + S(e)) e."""
    return KE + slope(lambda e: e * saturation(p.E1, p.SE1, p.E2, p.SE2)(e), e)


def dc_exciter(p, s, x):
    """The regulator's output that the field voltage needs."""
    ceiling = p.VRMAX or (p.SE2 + max(p.KE, 0)) * p.E2
    KE = p.KE or ceiling / 10 / x.rest.vf - saturation(p.E1, p.SE1, p.E2, p.SE2)(x.rest.vf)
    return (s * p.TE + field_load(p, x.rest.vf, KE)) * x.vf


def alternator(p, s, x):
    """The regulator's output that the field voltage needs, the exciter's field current, and that at rest."""
    ve0 = brentq(lambda e: rectified(e, p.KC * x.rest.ifd) - x.rest.vf, x.rest.vf / 2, 30, xtol=1e-14)
    loading = x.of(lambda m: rectified(ve0, p.KC * m.ifd))[1]
    ve = (x.vf - loading) / slope(lambda e: rectified(e, p.KC * x.rest.ifd), ve0)
    vfe = field_load(p, ve0, p.KE) * ve + p.KD * x.ifd
    return s * p.TE * ve + vfe, vfe, (p.KE + saturation(p.E1, p.SE1, p.E2, p.SE2)(ve0)) * ve0 + p.KD * x.rest.ifd


def supply(p, x, ceiling=np.inf):
    """A compound source behind its rectifier, at rest and as a deviation."""
    gain = p.KP * np.exp(1j * np.radians(getattr(p, "THETAP", 0)))
    series = 1j * (p.KI + gain * getattr(p, "XL", 0))
    return x.of(lambda m: np.minimum(rectified(abs(gain * m.V + series * m.I), p.KC * m.ifd), ceiling))


def modulation(p, x, ceiling=np.inf):
    """The regulator's output that, times the supply, is the field voltage."""
    vb0, vb = supply(p, x, ceiling)
    return (x.vf - x.rest.vf / vb0 * vb) / vb0


@form(EXCITERS, "SCRX")
def SEXS(p, s, x):
    needed = x.vf if getattr(p, "CSWITCH", 1) else x.of(lambda m: m.vf / m.v)[1]
    return p.K * lead(s, p.TATB * p.TB, p.TB) * lag(s, p.TE) * (x.vref + x.vs - x.vc) - needed


@form(EXCITERS)
def EXAC4(p, s, x):
    return p.KA * lead(s, p.TC, p.TB) * lag(s, p.TA) * error(p, s, x) - x.vf


@form(EXCITERS)
def EXST1(p, s, x):
    return p.KA * lead(s, p.TC, p.TB) * lag(s, p.TA) * (error(p, s, x) - rate_feedback(s, p.KF, p.TF) * x.vf) - x.vf


@form(EXCITERS)
def ESST1A(p, s, x):
    late = x.vs * (p.VOSc == 2)
    signal = error(p, s, x) - late - rate_feedback(s, p.KF, p.TF) * x.vf
    limiter = p.KLR * x.ifd * (x.rest.ifd > p.ILR)
    return p.KA * lead(s, p.TC, p.TB, p.TC1, p.TB1) * lag(s, p.TA) * signal + late - limiter - x.vf


@form(EXCITERS)
def EXST2(p, s, x):
    vr = p.KA * lag(s, p.TA) * (error(p, s, x) - rate_feedback(s, p.KF, p.TF) * x.vf)
    return vr + supply(p, x)[1] - (p.KE + s * p.TE) * x.vf


@form(EXCITERS)
def EXST3(p, s, x):
    inner = p.KJ * lead(s, p.TC, p.TB) * error(p, s, x) - p.KG * x.vf * (p.KG * x.rest.vf < p.VGMAX)
    return p.KA * lag(s, p.TA) * inner - modulation(p, x)


@form(EXCITERS)
def ESST3A(p, s, x):
    inner = p.KA * lead(s, p.TC, p.TB) * lag(s, p.TA) * error(p, s, x) - p.KG * x.vf * (p.KG * x.rest.vf < p.VGMAX)
    return p.KM * lag(s, p.TM) * inner - modulation(p, x, p.VBMAX)


@form(EXCITERS)
def ESST4B(p, s, x):
    inner = (p.KPR + p.KIR / s) * lag(s, p.TA) * error(p, s, x) - p.KG * x.vf
    return (p.KPM + p.KIM / s) * inner - modulation(p, x, p.VBMAX)


@form(EXCITERS)
def ST5B(p, s, x):
    return lag(s, p.T1) * (p.KR * lead(s, p.TC1, p.TB1, p.TC2, p.TB2) * error(p, s, x) - p.KC * x.ifd) - x.vf


@form(EXCITERS)
def ST6B(p, s, x):
    va = (p.KPA + p.KIA / s + s * p.KDA * lag(s, p.TDA)) * error(p, s, x)
    return (p.KFF + p.KM) * va - p.KM * p.KG * lag(s, p.TG) * x.vf - x.of(lambda m: m.vf / m.v)[1]


@form(EXCITERS)
def EXPIC1(p, s, x):
    needed0, needed = x.rest.vf, x.vf
    if p.TE:
        needed0 = (p.KE + saturation(p.E1, p.SE1, p.E2, p.SE2)(x.rest.vf)) * x.rest.vf
        needed = (s * p.TE + field_load(p, x.rest.vf, p.KE)) * x.vf
    vb0, vb = supply(p, x) if p.KP or p.KI else (1, 0)
    vr = (needed - needed0 / vb0 * vb) / vb0
    forward = p.KA * (1 + s * p.TA1) / s * (1 + s * p.TA3) * lag(s, p.TA2, p.TA4)
    return forward * (error(p, s, x) - rate_feedback(s, p.KF, p.TF1, p.TF2) * vr) - vr


@form(EXCITERS)
def IEEET1(p, s, x):
    return p.KA * lag(s, p.TA) * (error(p, s, x) - rate_feedback(s, p.KF, p.TF) * x.vf) - dc_exciter(p, s, x)


@form(EXCITERS, "IEEEX2", "ESAC5A")
def IEEET2(p, s, x):
    vr = dc_exciter(p, s, x)
    feedback = rate_feedback(s, p.KF, p.TF1) * lead(s, getattr(p, "TF3", 0), p.TF2) * vr
    return p.KA * lead(s, getattr(p, "TC", 0), getattr(p, "TB", 0)) * lag(s, p.TA) * (error(p, s, x) - feedback) - vr


@form(EXCITERS)
def IEEET3(p, s, x):
    source = x.of(lambda m: np.sqrt(abs(p.KP * m.V + 1j * p.KI * m.I) ** 2 - (0.78 * m.ifd) ** 2))[1]
    vr = p.KA * lag(s, p.TA) * (error(p, s, x) - rate_feedback(s, p.KF, p.TF) * x.vf)
    return vr + source - (p.KE + s * p.TE) * x.vf


@form(EXCITERS, "EXDC2", "ESDC1A", "ESDC2A")
def IEEEX1(p, s, x):
    KF, TF = (next(getattr(p, key) for key in (name, name + "1") if hasattr(p, key)) for name in ("KF", "TF"))
    signal = error(p, s, x) - rate_feedback(s, KF, TF) * x.vf
    return p.KA * lead(s, p.TC, p.TB) * lag(s, p.TA) * signal - dc_exciter(p, s, x)


@form(EXCITERS)
def ESAC8B(p, s, x):
    controller = p.KP + p.KI / s + s * p.KD * lag(s, p.TD)
    return p.KA * lag(s, p.TA) * controller * error(p, s, x) - dc_exciter(p, s, x)


@form(EXCITERS, "ESAC1A", "EXAC2", "ESAC2A")
def EXAC1(p, s, x):
    vr, vfe, _ = alternator(p, s, x)
    va = p.KA * lead(s, p.TC, p.TB) * lag(s, p.TA) * (error(p, s, x) - rate_feedback(s, p.KF, p.TF) * vfe)
    return getattr(p, "KB", 1) * (va - getattr(p, "KH", 0) * vfe) - vr


@form(EXCITERS)
def EXAC1A(p, s, x):
    signal = error(p, s, x) - rate_feedback(s, p.KF, p.TF) * x.vf
    return p.KA * lead(s, p.TC, p.TB) * lag(s, p.TA) * signal - alternator(p, s, x)[0]


@form(EXCITERS)
def ESAC6A(p, s, x):
    vr, vfe, vfe0 = alternator(p, s, x)
    limiter = p.KH * lead(s, p.TJ, p.TH) * vfe * (0 < p.KH * (vfe0 - p.VFELIM) < p.VHMAX)
    return p.KA * lead(s, p.TK, p.TA, p.TC, p.TB) * error(p, s, x) - limiter - vr


@form(EXCITERS)
def AC7B(p, s, x):
    vr, vfe, vfe0 = alternator(p, s, x)
    outer = (p.KPR + p.KIR / s + s * p.KDR * lag(s, p.TDR)) * (error(p, s, x) - rate_feedback(s, p.KF3, p.TF3) * vfe)
    needed = (vr - vfe0 / x.rest.v * x.v) / (p.KP * x.rest.v) if p.KP else vr
    return (p.KPA + p.KIA / s) * (outer - p.KF1 * x.vf - p.KF2 * vfe) - needed


@form(EXCITERS)
def AC8B(p, s, x):
    controller = p.kP + p.kI / s + s * p.kD * lag(s, p.Td)
    return p.KA * lag(s, p.TA) * controller * error(p, s, x) - alternator(p, s, x)[0]


# Governors


def gate_slope(p, x):
    gates, powers = (p.G0, p.G1, p.G2, 1), (0, p.P1, p.P2, p.P3)
    return 1 / slope(lambda power: np.interp(power, powers, gates), x.rest.pm)


@form(GOVERNORS)
def TGOV1(p, s, x):
    return lead(s, p.T2, p.T3) * lag(s, p.T1) * -x.w / p.R - p.Dt * x.w


@form(GOVERNORS)
def GAST(p, s, x):
    return lag(s, p.T1, p.T2) * -x.w / p.R - p.Dt * x.w


@form(GOVERNORS)
def IEESGO(p, s, x):
    turbine = lag(s, p.T4) * (1 - p.K2 + p.K2 * lag(s, p.T5) * (1 - p.K3 + p.K3 * lag(s, p.T6)))
    return turbine * -p.K1 * (1 + s * p.T2) * lag(s, p.T1, p.T3) * x.w


@form(GOVERNORS, "WSIEG1")
def IEEEG1(p, s, x):
    turbine = lag(s, p.T4) * (p.K1 + lag(s, p.T5) * (p.K3 + lag(s, p.T6) * (p.K5 + lag(s, p.T7) * p.K7)))
    if getattr(p, "GV5", 0):
        gates, powers = ([getattr(p, f"{name}{k}") for k in range(1, 6)] for name in ("GV", "PGV"))
        turbine /= slope(lambda power: np.interp(power, powers, gates), x.rest.pm / (p.K1 + p.K3 + p.K5 + p.K7))
    return turbine * lag(s, p.T3) * -p.K * lead(s, p.T2, p.T1) * x.w


@form(GOVERNORS)
def IEEEG2(p, s, x):
    return lead(s, -p.T4, p.T4 / 2) * -p.K * (1 + s * p.T2) * lag(s, p.T1, p.T3) * x.w


@form(GOVERNORS)
def IEEEG3(p, s, x):
    gate = -x.w / (s * p.TG * (1 + s * p.TP) + p.sigma + p.delta * washout(s, p.TR))
    return (p.a23 - s * p.TW * p.a13 * p.a21 * lag(s, p.a11 * p.TW)) * gate


@form(GOVERNORS)
def GGOV1(p, s, x):
    size = p.Trate / MVA or 1
    power = lag(s, p.Tpelec) * x.pe / size
    direct = p.Kpgov + s * p.Kdgov * lag(s, p.Tdgov)
    controller = direct * (1 + p.Kigov / p.Kpgov / s) if p.Kpgov else direct + p.Kigov / s
    signal = -x.w - (p.Kimw / s + p.R * (p.Rselect == 1)) * power
    droop = p.R * {-1: lag(s, p.Tact), -2: 1}.get(p.Rselect, 0)
    fuel = lag(s, p.Tact) * controller * signal / (1 + controller * droop)
    fuel = fuel + p.Fswitch * (x.rest.pm / size / p.Kturb + p.Wfnl) * x.w
    return size * (p.Kturb * np.exp(-s * p.Teng) * lead(s, p.Tc, p.Tb) * fuel - max(p.Dm, 0) * x.w)


@form(GOVERNORS)
def DEGOV1(p, s, x):
    forward = (1 + s * p.T3) / (1 + s * p.T1 + s**2 * p.T1 * p.T2) * p.K * (1 + s * p.T4) * lag(s, p.T5, p.T6) / s
    signal = -x.w - p.DROOP * p.FEEDBACK * lag(s, p.TE) * x.pe
    return np.exp(-s * p.TD) * forward * signal / (1 + (1 - p.FEEDBACK) * p.DROOP * forward) + x.rest.pm * x.w


@form(GOVERNORS)
def HYGOV(p, s, x):
    controller = (1 + s * p.Tr) / (p.r * p.Tr * s) * lag(s, p.Tf)
    gate, gate0 = lag(s, p.Tg) * controller * -x.w / (1 + p.R * controller), x.rest.pm / p.At + p.qNL
    flow = lag(s, gate0 * p.Tw / 2) * gate
    return p.At * flow - x.rest.pm * s * p.Tw * flow - p.Dt * gate0 * x.w


@form(GOVERNORS)
def PIDGOV(p, s, x):
    forward, droop = (p.Kp + p.Ki / s + s * p.Kd) * lag(s, p.Ta, p.Ta, p.Tb), p.Rperm * lag(s, p.Treg)
    gate = forward * (droop * (p.FEEDBACK - 1) * x.pe - x.w) / (1 + p.FEEDBACK * forward * droop)
    return lead(s, -p.Atw * p.Tw, p.Atw * p.Tw / 2) * gate_slope(p, x) * gate - p.Dturb * x.w


@form(GOVERNORS)
def WPIDHY(p, s, x):
    gate = (p.KP + p.KI / s + s * p.KD) * lag(s, p.TA, p.TA, p.TB) * (p.REG * lag(s, p.TREG) * x.pe - x.w)
    return lead(s, -p.TW, p.TW / 2) * gate_slope(p, x) * gate - p.D * x.w


# Stabilisers


def sensed(s, x, code, bus):
    v, a = (x.v3, x.a3) if bus == 3 else (x.v, x.a)
    rate = s * lag(s, FREQUENCY_FILTER)
    return [0 * v, x.w, rate * a / BASE_SPEED, x.pe, x.pm - x.pe, v, rate * v][int(code)]


def stabiliser_washout(s, above, below):
    return (s * above or 1) * lag(s, below)


@form(STABILISERS)
def STAB1(p, s, x):
    return p.KT * washout(s, p.T) * lead(s, p.T1T3 * p.T3, p.T3, p.T2T4 * p.T4, p.T4) * x.w


@form(STABILISERS)
def STAB2A(p, s, x):
    return -((p.K2 * washout(s, p.T2)) ** 3) * (p.K3 * lag(s, p.T3) + p.K4) * (p.K5 * lag(s, p.T5)) ** 2 * x.pe


@form(STABILISERS)
def IEEEST(p, s, x):
    notch = (1 + p.A5 * s + p.A6 * s**2) / (1 + p.A1 * s + p.A2 * s**2) / (1 + p.A3 * s + p.A4 * s**2)
    gain = p.KS * notch * lead(s, p.T1, p.T2, p.T3, p.T4) * stabiliser_washout(s, p.T5, p.T6)
    return gain * sensed(s, x, p.MODE, p.BUSR)


@form(STABILISERS, "IEE2ST")
def ST2CUT(p, s, x):
    both = p.K1 * lag(s, p.T1) * sensed(s, x, p.MODE, p.BUSR) + p.K2 * lag(s, p.T2) * sensed(s, x, p.MODE2, p.BUSR2)
    return stabiliser_washout(s, p.T3, p.T4) * lead(s, p.T5, p.T6, p.T7, p.T8, p.T9, p.T10) * both


@form(STABILISERS, "PSS2B")
def PSS2A(p, s, x):
    first = washout(s, p.TW1, p.TW2) * lag(s, p.T6) * sensed(s, x, p.MODE, p.BUSR)
    second = p.KS2 * washout(s, p.TW3, p.TW4) * lag(s, p.T7) * sensed(s, x, p.MODE2, p.BUSR2)
    ramp = ((1 + s * p.T8) * lag(s, p.T9) ** p.M) ** p.N if p.M else 1
    leads = lead(s, p.T1, p.T2, p.T3, p.T4, getattr(p, "T10", 0), getattr(p, "T11", 0))
    return p.KS1 * leads * (ramp * (first + p.KS3 * second) - second)


@form(STABILISERS)
def PSS3B(p, s, x):
    first = p.KS1 * lag(s, p.T1) * washout(s, p.TW1) * sensed(s, x, p.MODE, p.BUSR)
    second = p.KS2 * lag(s, p.T2) * washout(s, p.TW2) * sensed(s, x, p.MODE2, p.BUSR2)
    a, b, c, d = (1 + s * one + s**2 * two for one, two in ((p.A1, p.A2), (p.A3, p.A4), (p.A5, p.A6), (p.A7, p.A8)))
    return washout(s, p.TW3) * a / b * c / d * (first + second)
