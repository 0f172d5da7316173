"""Standard test functions of surrogate modelling, as configs. The cuts and the polygon are our own."""

import math

_ANGLE = [-math.pi, math.pi]

ISHIGAMI = {  # Ishigami and Homma, 1990
    "parameters": dict.fromkeys("abc", _ANGLE),
    "function": "sin(a) + 7*sin(b)^2 + c^4*sin(a)/10",
}
BOREHOLE = {  # Morris, Mitchell and Ylvisaker, 1993
    "parameters": {
        "rw": [0.05, 0.15], "r": [100, 50000], "Tu": [63070, 115600], "Hu": [990, 1110],
        "Tl": [63.1, 116], "Hl": [700, 820], "L": [1120, 1680], "Kw": [9855, 12045],
    },
    "function": "2*pi*Tu*(Hu - Hl) / (ln(r/rw)*(1 + Tu/Tl) + 2*L*Tu/(Kw*rw^2))",
}  # fmt: skip
OTL = {  # Ben-Ari and Steinberg, 2007
    "parameters": {
        "Rb1": [50, 150], "Rb2": [25, 70], "Rf": [0.5, 3], "Rc1": [1.2, 2.5], "Rc2": [0.25, 1.2],
        "beta": [50, 300], "load": "beta*(Rc2 + 9)", "base": "12*Rb2/(Rb1 + Rb2)",
    },
    "function": "(load*(base + 0.74 + 0.74*Rf/Rc1) + 11.35*Rf) / (load + Rf)",
}  # fmt: skip
PISTON = {  # the same
    "parameters": {
        "M": [30, 60], "S": [0.005, 0.02], "V0": [0.002, 0.01], "k": [1000, 5000], "P0": [90000, 110000],
        "Ta": [290, 296], "T0": [340, 360], "gas": "P0*V0*Ta/T0", "A": "P0*S + 19.62*M - k*V0/S",
        "V": "S*(sqrt(A^2 + 4*k*gas) - A)/(2*k)",
    },
    "function": "2*pi*sqrt(M/(k + gas*(S/V)^2))",
}  # fmt: skip
WING = {  # Forrester, Sobester and Keane, 2008
    "parameters": {
        "Sw": [150, 200], "Wfw": [220, 300], "A": [6, 10], "sweep": [-10, 10], "q": [16, 45],
        "taper": [0.5, 1], "tc": [0.08, 0.18], "Nz": [2.5, 6], "Wdg": [1700, 2500], "Wp": [0.025, 0.08],
    },
    "function": "Sw*Wp + 0.036 * Sw^0.758 * Wfw^0.0035 * A^0.6 * q^0.006 * taper^0.04 * (Nz*Wdg)^0.49"
    " / ((100*tc)^0.3 * cos(pi*sweep/180)^0.9)",
}  # fmt: skip
FRIEDMAN = {  # Friedman, Grosse and Stuetzle, 1983
    "domain": {"type": "box", "dim": 6, "box": [0, 1]},
    "function": "10*sin(pi*y1*y2) + 5*(2*y3 - 1)^2 + 10*y4 + 5*y5",
}
WELCH = {  # Welch and others, 1992
    "domain": {"type": "box", "dim": 20, "box": [-0.5, 0.5]},
    "function": "5*(y12/(1 + y1) + (y4 - y20)^2 + 8*y19^3 - y19) + y5 + y13^2/4"
    " + (5*y2 + 8*y3 - 3*y6 + 3*y7 - 9*y9 - y10 - 7*y11 - 4*y14 + 6*y15 - y17 - 3*y18)/100",
}
FRANKE = {  # Franke, 1979
    "domain": {
        "type": "polygon",
        "vertices": [[0, 0], [1, 0], [1, 0.55], [0.6, 0.55], [0.6, 1], [0, 1]],
        "holes": [[[0.3, 0.2], [0.55, 0.2], [0.55, 0.45], [0.3, 0.45]]],
    },
    "function": "3/4*exp(-hypot(9*y1 - 2, 9*y2 - 2)^2/4) + 3/4*exp(-(9*y1 + 1)^2/49 - (9*y2 + 1)/10)"
    " + exp(-hypot(9*y1 - 7, 9*y2 - 3)^2/4)/2 - exp(-hypot(9*y1 - 4, 9*y2 - 7)^2)/5",
}

PROBLEMS = {
    "Ishigami": ISHIGAMI,
    "Borehole": BOREHOLE,
    "OTL circuit": OTL,
    "Piston": PISTON,
    "Wing weight": WING,
    "Friedman": FRIEDMAN,
    "Welch": WELCH,
    "Ishigami, ball": ISHIGAMI | {"where": "a^2 + b^2 + c^2 <= 9.8696"},
    "Borehole, cut": BOREHOLE | {"where": "rw^2 * (Hu - Hl) / L <= 0.0016"},
    "Piston, cut": PISTON | {"where": "V0 <= 0.4*S"},
    "Franke, polygon": FRANKE,
}
