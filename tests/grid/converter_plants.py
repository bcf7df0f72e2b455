"""Sample records of the wind and solar models, and a plant's transfer functions as read from WECC's diagrams.

The transfer functions share no code with the devices. A signal is a row of its derivatives: by the three buses' angles
and voltages, and then by the plant's own P, Q, two speeds and pitch, which are solved for at the end.
"""

from types import SimpleNamespace

import numpy as np

ELECTRICAL = (
    "VFLAG=1 QFLAG=1 Vdip=0.85 Vup=1.15 Trv=0.025 Kqv=1.7 Iqh1=1.1 Iql1=-1.1 Tp=0.06 QMax=0.9 QMin=-0.9 VMAX=1.2 "
    "VMIN=0.8 Kqp=0.3 Kqi=0.7 Kvp=1.4 Kvi=9 Tiq=0.035 dPmax=9 dPmin=-9 PMAX=1.1 PMIN=0.1 Imax=1.4 Tpord=0.045"
)
PLANT = (
    "RefFlag=1 Fflag=1 Tfltr=0.03 Kp=2.5 Ki=1.3 Tft=0.04 Tfv=0.15 Vfrz=0.7 Rc=0.01 Xc=0.04 Kc=0.05 emax=0.3 emin=-0.3 "
    "Qmax=1.5 Qmin=-1.5 Kpg=0.4 Kig=0.25 Tp=0.22 femax=9 femin=-9 Pmax=2 Pmin=-2 Tg=0.12 Ddn=20 Dup=8"
)
SAMPLES = {
    "REGCA1": "Lvplsw=1 Tg=0.02 Rrpwr=10 Brkpt=0.9 Zerox=0.4 Lvpl1=1.22 Volim=1.2 Lvpnt1=0.8 Lvpnt0=0.4 Iolim=-1.3 "
    "Tfltr=0.015 Khv=0.7 Iqrmax=99 Iqrmin=-99 Accel=0.7",
    "REECA1": ELECTRICAL,
    "REECB1": ELECTRICAL,
    "REPCA1": PLANT,
    "PLNTBU1": f"{PLANT} BUS1=1 BUS2=3 CKT=1 MVA=250",
    "REAXB1": "SITE=1 Tw=0.07 Kw=0.8 Kz=0.6 Wmax=9 Wmin=-9 Pmax=9 Pmin=-9",
    "WTDTA1": "H=5 DAMP=0.3 Htfrac=0.85 Freq1=1.8 Dshaft=1.2",
    "WTARA1": "Ka=0.007 theta0=6",
    "WTTQA1": "Tflag=1 Kpp=0.6 Kip=1.5 Tp=0.05 Twref=20 Temax=1.5 p1=0.2 sp1=0.58 p2=0.4 sp2=0.72 p3=0.65 sp3=0.86 "
    "p4=0.9 sp4=1.05",
    "WTPTA1": "Kiw=25 Kpw=150 Kic=30 Kpc=3 Kcc=0.2 Tp=0.3 thmax=27 thmin=-4 dthmax=10 dthmin=-10",
}
# The line from bus 1 to bus 3 of `plants.raw_text`, on 100 MVA.
IMPEDANCE, CHARGING = 0.006 + 0.06j, 0.1j
*BUSES, P, Q, WG, WT, PITCH = ROWS = np.eye(11)
ANGLES, VOLTAGES = BUSES[:3], BUSES[3:]


def lag(s, T):
    return 1 / (1 + s * T)


def pi(s, Kp, Ki):
    return Kp + Ki / s


def gradient(function, z):
    return np.array([function(z + step) - function(z - step) for step in 1e-5 * ROWS]) / 2e-5


def plant_orders(s, c, z, mva, site=False):
    """The changes of REPC's active and reactive orders."""

    def measure(z):
        V, bus = z[3:6] * np.exp(1j * z[:3]), int(c.BUSR or 1) - 1
        if c.BUS1:
            near, far = abs(int(c.BUS1)) - 1, int(c.BUS2) - 1
            current = np.sign(c.BUS1) * ((V[near] - V[far]) / IMPEDANCE + CHARGING / 2 * V[near]) * 100 / mva
        else:
            near, current = 0, np.conj((z[6] + 1j * z[7]) / V[0])
        power = V[near] * np.conj(current)
        sensed = abs(V[bus] - (c.Rc + 1j * c.Xc) * current) if c.VCFlag else abs(V[bus]) + c.Kc * power.imag
        return np.array([power.real, power.imag, sensed, z[bus]])

    (p0, q0, _, _), (p, q, v, angle) = measure(z), gradient(measure, z).T
    error = -lag(s, c.Tfltr) * (v if c.RefFlag == 1 else q) + (site and c.RefFlag == 2) * q0 / p0 * lag(s, c.Tp) * p
    frequency = s * lag(s, 1 / 30) * angle / (120 * np.pi)
    active = pi(s, c.Kpg, c.Kig) * lag(s, c.Tg) * (-lag(s, c.Tp) * p - (c.Ddn + c.Dup) / 2 * frequency)
    return c.Fflag * active, pi(s, c.Kp, c.Ki) * (1 + s * c.Tft) * lag(s, c.Tfv) * error


def reactive_current(s, e, qext, v, v0, iq0, power):
    """REEC's Iqcmd, for the sensed voltage v."""
    injected = e.Kqv * (e.Vref0 or v0) - e.Kqv * v0 if e.injects else 0
    q0 = power.imag if e.QFLAG else (iq0 - injected) * v0
    order = q0 / power.real * lag(s, e.Tp) * P if e.PFFLAG else qext
    if e.QFLAG:
        current = pi(s, e.Kvp, e.Kvi) * ((pi(s, e.Kqp, e.Kqi) * (order - Q) if e.VFLAG else order) - v)
    else:
        current = lag(s, e.Tiq) * (order / v0 - q0 / v0**2 * v)
    return current - e.injects * e.Kqv * v


def drive_train(s, m, w0, p0, pm):
    """The two equations of the speeds."""
    if m is None:
        return [WG, WT]
    pm0 = p0 + m.DAMP * (w0 - 1) * w0
    driving, braking = pm / w0 - pm0 / w0**2 * WT, P / w0 - p0 / w0**2 * WG + m.DAMP * WG
    if not m.Htfrac:
        return [WT - WG, 2 * m.H * s * WG - driving + braking]
    Ht, Hg = m.Htfrac * m.H, (1 - m.Htfrac) * m.H
    stiffness = (2 * np.pi * m.Freq1) ** 2 / (1 / (2 * Ht) + 1 / (2 * Hg))
    shaft = (stiffness / s + m.Dshaft) * (WT - WG)
    return [2 * Ht * s * WT - driving + shaft, 2 * Hg * s * WG - shaft + braking]


def response(s, models, buses, power, mva):
    """The derivatives of the plant's P and Q at bus 1 by the buses' angles and voltages, where no limit binds."""
    g, c, share, site, m, aero, torque, pitch = (
        SimpleNamespace(**models[name]) if name in models else None
        for name in ("REGCA1", "REPCA1", "REAXB1", "PLNTBU1", "WTDTA1", "WTARA1", "WTTQA1", "WTPTA1")
    )
    e = SimpleNamespace(**{"PFLAG": 0, **(models.get("REECA1") or models["REECB1"])}, injects="REECB1" in models)
    z, vt0, vt = np.r_[buses.a, buses.v, power.real, power.imag, 0, 0, 0], buses.v[0], VOLTAGES[0]
    gain, slope = min((vt0 - g.Lvpnt0) / (g.Lvpnt1 - g.Lvpnt0), 1), (vt0 < g.Lvpnt1) / (g.Lvpnt1 - g.Lvpnt0)
    ip0, iq0 = power.real / vt0 / gain, power.imag / vt0 + g.Khv * max(vt0 - g.Volim, 0)
    v0, v = buses.v[int(e.BUSR or 1) - 1], lag(s, e.Trv) * VOLTAGES[int(e.BUSR or 1) - 1]

    pref0, qext = plant_orders(s, c, z, mva) if c else (0 * P, 0 * P)
    if site:
        orders = zip((share.Kz, share.Kw), plant_orders(s, site, z, site.MVA or 100, site=True), strict=True)
        pref0, qext = (weight * lag(s, share.Tw) * (site.MVA or 100) / mva * order for weight, order in orders)

    w0, wref, pref = 1.0, 0 * P, pref0
    if torque:
        size, points = (torque.Tn or mva) / mva, np.reshape(list(models["WTTQA1"].values())[7:15], (4, 2)).T
        w0, above = (np.interp(power.real / size + step, *points) for step in (0, 1e-3))
        sensed = lag(s, torque.Tp) * P / size
        wref = lag(s, torque.Twref) * (above - w0) / 1e-3 * sensed
        error = (pref0 / size - sensed) / w0 if torque.Tflag else WG - wref
        pref = size * w0 * pi(s, torque.Kpp, torque.Kip) * error + ip0 * v0 / w0 ** (1 + e.PFLAG) * WG
    pord = lag(s, e.Tpord) * (w0 * pref + ip0 * v0 / w0 * WG if e.PFLAG else pref)

    angle = 0 * P
    if pitch:
        excess, speed = pord - pref0, pi(s, pitch.Kpw, pitch.Kiw)
        compensation = pi(s, pitch.Kpc, pitch.Kic * (pitch.thmin < 0))
        angle = lag(s, pitch.Tp) * (speed * (WT - wref + pitch.Kcc * excess) + compensation * excess)

    ip = lag(s, g.Tg) * (pord / v0 - ip0 / v0 * v)
    iq = lag(s, g.Tg) * reactive_current(s, e, qext, v, v0, iq0, power) - g.Khv * (vt0 > g.Volim) * vt
    equations = np.array(
        [
            vt0 * gain * ip + ip0 * (gain + vt0 * slope) * vt - P,
            vt0 * iq + power.imag / vt0 * vt - Q,
            angle - PITCH,
            *drive_train(s, m, w0, power.real, -aero.Ka * aero.theta0 * PITCH if aero else 0 * P),
        ]
    )
    return -np.linalg.solve(equations[:, 6:], equations[:, :6])[:2]
