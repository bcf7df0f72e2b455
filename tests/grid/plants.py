"""A plant on a small grid, as PSS/E files, and a sample record of each model in which every block is at work."""

import converter_plants
import numpy as np
import scipy.linalg as la

import modewarp as mw
from modewarp.grid.device import Family
from modewarp.grid.devices import MODELS

SATURATION = "E1=1.5 SE1=0.05 E2=3.5 SE2=0.3"
DC = "TR=0.02 KA=40 TA=0.06 TB=2 TC=1 VRMAX=9 VRMIN=-9 KE=0.8 TE=0.5 KF=0.08 KF1=0.08 TF=1.1 TF1=1.1 TF2=0.1"
DC += f" {SATURATION}"
AC = f"TR=0.02 TB=2 TC=1 KA=200 TA=0.03 TE=0.8 KF=0.03 TF=1.1 KC=0.2 KD=0.4 KE=0.9 {SATURATION}"
AC += " VAMAX=99 VAMIN=-99 VRMAX=30 VRMIN=-30"
ROTOR = "Td10=7 Td20=0.03 Tq10=0.5 Tq20=0.05 H=5 D=0.5 xd=1.8 xq=1.6 xd1=0.3 xq1=0.5 xd2=0.22 xl=0.15 S10=0.1 S12=0.4"
STATIC = "TR=0.02 VIMAX=1 VIMIN=-1 TC=1 TB=5 KA=150 TA=0.03 VRMAX=8 VRMIN=-7 KC=0.1 KF=0.01 TF=1.2"
SOURCE = "KG=0.4 KP=5 KI=0.6 VBMAX=20 XL=0.1 THETAP=12 VMMAX=9 VMMIN=-9"
STEAM = (
    "K=20 T1=0.2 T2=0.1 T3=0.15 UO=0.5 UC=-0.5 PMAX=1.1 PMIN=0.01 T4=0.3 K1=0.2 T5=7 K3=0.3 T6=0.5 K5=0.3 T7=0.4 K7=0.2"
)
GATE = "G0=0.1 G1=0.4 P1=0.35 G2=0.85 P2=0.88 P3=1"
LEADS = "T1=0.2 T2=0.04 T3=0.3 T4=0.05"
DUAL = f"MODE=1 MODE2=3 M=2 N=2 TW1=8 TW2=9 T6=0.03 TW3=7 TW4=6 T7=5 KS2=0.6 KS3=0.9 T8=0.3 T9=0.12 KS1=6 {LEADS}"
DUAL += " VSTMAX=0.1 VSTMIN=-0.1"
SUMMED = "MODE=1 MODE2=3 K1=5 K2=-0.1 T1=0.02 T2=0.03 T3=8 T4=9 T5=0.2 T6=0.04 T7=0.3 T8=0.05"
# Fields that are not named are 0.
SAMPLES = {
    "GENCLS": "H=5 D=2",
    **dict.fromkeys(("GENROU", "GENROE", "GENSAL", "GENSAE"), ROTOR),
    "GENTPJ1": f"{ROTOR} xq2=0.26 Kis=0.08",
    "CSVGN1": "K=15 T1=0.05 T2=0.4 T3=0.2 T4=0.9 T5=0.02 RMIN=1 VMAX=1 VMIN=0 CBASE=150",
    "IEEEVC": "rc=0.01 xc=0.05",
    **dict.fromkeys(("SEXS", "SCRX"), "TATB=0.2 TB=8 K=90 TE=0.06 EMIN=-6 EMAX=6 rcrfd=10"),
    **dict.fromkeys(("EXST1", "EXAC4"), STATIC),
    "ESST1A": f"{STATIC} UELc=1 VOSc=1 TC1=0.2 TB1=0.1 VAMAX=9 VAMIN=-9 KLR=0.5 ILR=1.5",
    "ESST3A": f"{STATIC} KM=6 VGMAX=9 TM=0.4 {SOURCE}",
    "ESST4B": f"TR=0.02 KPR=9 KIR=6 VRMAX=3 VRMIN=-3 TA=0.03 KPM=1.2 KIM=0.7 KC=0.1 {SOURCE}",
    "EXST2": f"{DC} KP=1.2 KI=1.1 KC=0.3 EFDMAX=9",
    "EXST3": f"{STATIC} KJ=100 KA=6 TA=0.4 VGMAX=9 EFDMAX=9 {SOURCE}",
    "ST5B": "TR=0.02 TC1=0.8 TB1=6 TC2=0.08 TB2=0.03 KR=200 VRMAX=5 VRMIN=-4 T1=0.01 KC=0.1",
    "ST6B": "TR=0.02 KPA=30 KIA=20 KDA=2 TDA=0.1 VAMAX=9 VAMIN=-9 KFF=0.9 KM=1.1 KCI=1 KLR=17 ILR=5 VRMAX=6 VRMIN=-5 "
    "KG=0.8 TG=0.05",
    "EXPIC1": "TR=0.02 KA=4 TA1=1.2 VR1=2 VR2=-2 TA2=0.05 TA3=0.2 TA4=0.1 VRMAX=2 VRMIN=-2 KF=0.03 TF1=1 TF2=0.2 "
    f"EFDMAX=9 EFDMIN=-9 KE=0.9 TE=0.3 {SATURATION} KP=5 KI=0.6 KC=0.1",
    **dict.fromkeys(("IEEET1", "IEEET2", "IEEEX1", "IEEEX2", "EXDC2", "ESDC1A", "ESDC2A"), DC),
    "ESAC5A": f"{DC} TF3=0.04",
    "ESAC8B": f"{DC} KP=30 KI=10 KD=5 TD=0.1 KA=2",
    "IEEET3": f"{DC} KP=1.9 KI=1.1 VBMAX=9",
    **dict.fromkeys(("EXAC1", "EXAC1A", "ESAC1A"), AC),
    **dict.fromkeys(("EXAC2", "ESAC2A"), f"{AC} KB=3 KL=4 KH=0.6 VLR=20 VFEMAX=20"),
    "AC7B": f"{AC} KPR=8 KIR=4 KDR=0.5 TDR=0.05 KPA=9 KIA=6 KP=3 KF1=0.2 KF2=0.1 KF3=0.02 TF3=1.2 VFEMAX=20",
    "ESAC6A": f"{AC} TA=1.5 TK=0.4 VFELIM=1 KH=0.7 VHMAX=20 TH=0.1 TJ=0.03",
    "AC8B": f"{AC} KA=2 kP=30 kI=10 kD=5 Td=0.1 VPMAX=20 VPMIN=-20 VFEMAX=20",
    "TGOV1": "R=0.05 T1=0.4 VMAX=1.1 VMIN=0.1 T2=2 T3=7 Dt=0.3",
    "IEESGO": "T1=0.2 T2=0.1 T3=0.3 T4=0.15 T5=6 T6=0.5 K1=20 K2=0.6 K3=0.4 PMAX=1.1 PMIN=0.1",
    "IEEEG1": STEAM,
    "WSIEG1": f"{STEAM} GV2=0.3 PGV2=0.4 GV3=0.5 PGV3=0.6 GV4=0.9 PGV4=0.95 GV5=1.2 PGV5=1.1",
    "GAST": "R=0.05 T1=0.4 T2=0.1 T3=3 AT=1 KT=2 VMAX=1.1 VMIN=0.1 Dt=0.3",
    "GGOV1": "Rselect=1 Fswitch=1 R=0.04 Tpelec=0.9 maxerr=0.05 minerr=-0.05 Kpgov=8 Kigov=2 Kdgov=1 Tdgov=0.8 Vmax=1 "
    "Vmin=0.15 Tact=0.5 Kturb=1.5 Wfnl=0.2 Tb=0.3 Tc=0.1 Tfload=3 Kpload=2 Kiload=0.7 Ldref=1 Dm=0.4 Ropen=0.1 "
    "Rclose=-0.1 Kimw=0.01 Aset=0.01 Ka=10 Ta=0.11 Tsa=4 Tsb=5 Rup=99 Rdown=-99",
    "DEGOV1": "T1=0.2 T2=0.05 T3=0.1 K=8 T4=0.6 T5=0.3 T6=0.04 TMAX=1.1 TMIN=0.05 DROOP=0.06",
    "HYGOV": "R=0.05 r=0.4 Tr=6 Tf=0.06 Tg=0.5 VELM=0.2 GMAX=1 GMIN=0.01 Tw=1.2 At=1.2 Dt=0.3 qNL=0.08",
    "PIDGOV": "Rperm=0.05 Treg=0.3 Kp=2 Ki=0.4 Kd=0.5 Ta=0.05 Tb=0.2 Dturb=0.3 Gmax=1 Gmin=0.1 Atw=0.9 Tw=1.1 "
    f"Velmax=0.1 Velmin=-0.1 {GATE}",
    "WPIDHY": "TREG=0.3 REG=-0.05 KP=2 KI=0.4 KD=0.5 TA=0.05 TB=0.2 VELMX=0.1 VELMN=-0.1 GATMX=1 GATMN=0.1 TW=1.1 "
    f"PMAX=1.1 PMIN=0.1 D=0.3 {GATE}",
    "IEEEG2": "K=20 T1=50 T2=5 T3=1 PMAX=1.1 PMIN=0.1 T4=1.5",
    "IEEEG3": "TG=0.2 TP=0.04 UO=0.1 UC=-0.1 PMAX=1 sigma=0.05 delta=0.4 TR=6 TW=1.2 a11=0.5 a13=1.1 a21=1.4 a23=0.9",
    "IEEEST": f"MODE=1 A1=0.05 A2=0.002 A3=0.03 A4=0.001 A5=0.02 A6=0.003 {LEADS} T5=8 T6=9 KS=5 LSMAX=0.1 LSMIN=-0.1",
    **dict.fromkeys(("IEE2ST", "ST2CUT"), f"{SUMMED} T9=0.1 T10=0.07 LSMAX=0.1 LSMIN=-0.1"),
    "PSS2A": DUAL,
    "PSS2B": f"{DUAL} T10=0.1 T11=0.07 VS1MAX=0.1 VS1MIN=-0.1 VS2MAX=2 VS2MIN=-2",
    "PSS3B": "MODE=3 MODE2=1 KS1=-0.3 T1=0.02 TW1=2 KS2=8 T2=0.03 TW2=3 TW3=5 A1=0.3 A2=0.01 A3=0.1 A4=0.002 A5=0.05 "
    "A6=0.001 A7=0.08 A8=0.003 VSTMAX=0.1 VSTMIN=-0.1",
    "STAB1": "KT=5 T=8 T1T3=4 T3=0.05 T2T4=5 T4=0.04 HLIM=0.1",
    "STAB2A": "K2=0.9 T2=4 K3=0.5 T3=2 K4=0.2 K5=0.8 T5=0.05 HLIM=0.1",
    "IEEL": "a1=0.3 a2=0.5 a3=0.2 a4=0.2 a5=0.3 a6=0.5 a7=1.5 a8=-1 n1=0.5 n2=1.2 n3=2 n4=0.7 n5=1.5 n6=2.5",
    **converter_plants.SAMPLES,
}
# What a model of each family needs beside it at its unit.
NEEDS = {
    Family.LOAD: ("GENROU",),
    Family.SOURCE: (),
    Family.EXCITER: ("GENROU", "STAB1"),
    Family.COMPENSATOR: ("GENROU", "SEXS"),
    Family.STABILISER: ("GENROU", "SEXS", "TGOV1"),
    Family.GOVERNOR: ("GENROU", "SEXS"),
    Family.ELECTRICAL_CONTROL: ("REGCA1", "REPCA1"),
    Family.PLANT_CONTROL: ("REGCA1", "REECA1"),
    Family.SITE_CONTROL: ("REGCA1", "REECA1", "REAXB1"),
    **dict.fromkeys(
        (Family.DRIVE_TRAIN, Family.AERODYNAMICS, Family.TORQUE_CONTROL, Family.PITCH_CONTROL),
        ("REGCA1", "REECA1", "WTDTA1", "WTARA1", "WTTQA1", "WTPTA1"),
    ),
}


def sample(model, **changes):
    """The sample's values by field."""
    given = {key: float(value) for key, value in (word.split("=") for word in SAMPLES[model].split())} | changes
    assert set(changes) <= set(MODELS[model].fields)
    return {key: given.get(key, 0) for key in MODELS[model].fields}


def record(model, values, unit="1", bus=1):
    where = "3 'IEELBL' *" if model == "IEEL" else f"{bus} '{model}' {unit}"
    if model == "PLNTBU1":
        where = f"{bus} 'USRBUS' 'PLNTBU1' 504 0 7 28 7 15"
    return f"{where} {' '.join(f'{value:.17g}' for value in values.values())} /"


def plant(model, **changes):
    """The values of a model's sample, and of those that it needs, by model."""
    needed = (*NEEDS[MODELS[model].family], *["PLNTBU1"] * (model == "REAXB1"))
    return {name: sample(name) for name in needed} | {model: sample(model, **changes)}


def raw_text(base=100.0, shares=(1.0,), power=200.0):
    """Bus 1 has the plant, of 300 MVA in units with these shares. Bus 2 is the slack, and bus 3 has the load."""
    generators = [
        f"1,'{k + 1}',{power * share},0,999,-999,1.03,0,{300 * share},0.004,0.22" for k, share in enumerate(shares)
    ]
    lines = [(1, 3, 0.06), (2, 3, 0.03), (1, 2, 0.15)]
    branches = [f"{a},{b},'1',{0.1 * x * base / 100},{x * base / 100},{0.1 * 100 / base}" for a, b, x in lines]
    return "\n".join(
        [
            f"0,{base},33,0,0,60\n\n",
            "1,'PLANT',20,2,1\n2,'GRID',230,3,2\n3,'TOWN',230,1,2\n0",
            "3,'1',1,2,1,450,120\n0\n0",
            *generators,
            "2,'1',0,0,9999,-9999,1.02,0,2000,0,0.3\n0",
            *branches,
            "0\n0\nQ\n",
        ]
    )


def load(folder, models, base=100.0, shares=(1.0,), power=200.0, more=(), **options):
    """The case whose plant has these models. The slack is a classical machine."""
    records = ["2 'GENCLS' 1 6 3 /", *more]
    for k in range(len(shares)):
        records += [record(name, values, str(k + 1)) for name, values in models.items()]
    (folder / "case.raw").write_text(raw_text(base, shares, power))
    (folder / "case.dyr").write_text("\n".join(dict.fromkeys(records)) + "\n")
    return mw.load(folder / "case.raw", dyr=folder / "case.dyr", **options)


def eigenvalues(model):
    J, x = model.J.toarray(), model.states
    y = np.setdiff1d(np.arange(len(J)), x)
    return la.eigvals(J[np.ix_(x, x)] - J[np.ix_(x, y)] @ la.solve(J[np.ix_(y, y)], J[np.ix_(y, x)]))


def distance(some, others):
    """How far the furthest of `some` eigenvalues is from all `others`, relative to its size or to 1."""
    return (abs(some[:, None] - others).min(axis=1) / np.maximum(abs(some), 1)).max()
