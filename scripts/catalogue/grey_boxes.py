"""Plants whose equations the user knows but for their parameters. Each is identifiable as it is written."""

from math import exp, sin, sqrt, tanh

from scripts.catalogue.grey_box import GreyBox, Steps

POSITIVE = (0.0, None)


def _open_circuit_voltage(charge):
    return 3.45 + 0.6 * charge + 0.06 * tanh(8 * (charge - 0.6)) - 0.4 * exp(-7 * charge)


def _lugre(p, speed, bristle, torque):
    level = p.coulomb + p.stiction * exp(-((speed / p.stribeck) ** 2))
    slip = speed - p.stiffness * abs(speed) * bristle / level
    return (torque - p.stiffness * bristle - p.loss * slip - p.viscous * speed) / p.inertia, slip


def _enzyme(p, product, substrate, bound, feed):
    binding = 5000 * (substrate * (p.enzyme - bound) - p.km * bound)
    turnover = p.kcat * bound
    return turnover - p.washout * product, feed - binding - p.washout * substrate, binding - turnover


def _dimer(p, pairs, singles, feed):
    pairing = 1e4 * (singles**2 - p.kd * pairs)
    return pairing - p.b * pairs, feed - 2 * pairing - p.a * singles


def _drug(p, blood, tissue, infusion):
    cleared = p.vmax * blood / (p.km + blood)
    return infusion / p.volume - cleared - p.k12 * (blood - tissue), p.k21 * (blood - tissue)


def _chemostat(p, cells, food, dilution):
    growth = p.mu * food / (p.ks + food)
    return (growth - dilution) * cells, dilution * (10 - food) - p.need * growth * cells


def _end_stop(p, y, dy, u):
    return dy, p.b * min(u, p.limit) - p.k * y - p.c * dy - p.stop * max(y - p.gap, 0)


DEVELOPMENT = {
    # A lithium cell's volts from its amperes. The voltage curve is unknown, and the charge is not measured.
    "cell": GreyBox(
        """
        dq = -u / 8000
        dv = (r1*u - v) / tau
        y = ocv(q) - r0*u - v
        """,
        {"r0": 0.03, "r1": 0.02, "tau": 40.0},
        lambda p, q, v, u: (-u / 8000, (p.r1 * u - v) / p.tau),
        state=(0.95, 0.0),
        inputs=(Steps(-1.5, 4.0, 20),),
        fs=0.5,
        samples=2000,
        output=lambda p, q, v, u: _open_circuit_voltage(q) - p.r0 * u - v,
        bounds={"tau": POSITIVE},
    ),
    # A motor's speed from its torque, with LuGre friction.
    "lugre_motor": GreyBox(
        """
        level = coulomb + stiction*exp(-(y/stribeck)**2)
        slip = y - stiffness*abs(y)*z/level
        dz = slip
        dy = (u - stiffness*z - loss*slip - viscous*y) / inertia
        """,
        {
            "inertia": 0.02,
            "viscous": 0.08,
            "coulomb": 0.2,
            "stiction": 0.1,
            "stribeck": 0.8,
            "stiffness": 10.0,
            "loss": 0.15,
        },
        _lugre,
        state=(0.0, 0.0),
        inputs=(Steps(-0.6, 0.6, 30),),
        fs=100.0,
        samples=2000,
        bounds=dict.fromkeys(("inertia", "coulomb", "stiction", "stribeck", "stiffness"), POSITIVE),
    ),
    # One outbreak, of which only the infected are counted. Time is in days.
    "epidemic": GreyBox(
        """
        ds = -beta*s*i
        di = beta*s*i - gamma*i
        y = i
        """,
        {"beta": 0.4, "gamma": 0.12},
        lambda p, i, s: (p.beta * s * i - p.gamma * i, -p.beta * s * i),
        state=(0.004, 0.95),
        inputs=(),
        fs=6.0,
        samples=500,
    ),
    # Stiff kinetics: an enzyme binds some thousand times faster than the samples come.
    "enzyme": GreyBox(
        """
        binding = 5000*(s*(enzyme - c) - km*c)
        ds = u - binding - washout*s
        dc = binding - kcat*c
        dy = kcat*c - washout*y
        """,
        {"enzyme": 0.8, "km": 0.5, "kcat": 1.2, "washout": 0.25},
        _enzyme,
        state=(1.9, 0.5, 0.4),
        inputs=(Steps(0.02, 1.4, 20),),
        fs=2.0,
    ),
    # An upright pendulum, which a PD controller holds at moving set points.
    "inverted_pendulum": GreyBox(
        "d2y = a*sin(y) - c*dy + b*u",
        {"a": 9.0, "b": 2.0, "c": 0.5},
        lambda p, y, dy, u: (dy, p.a * sin(y) - p.c * dy + p.b * u),
        state=(0.0, 0.0),
        inputs=(Steps(-0.5, 0.5, 40),),
        fs=50.0,
        samples=1500,
        controller=lambda wanted, y, dy: 16 * (wanted - y) - 2.5 * dy,
        horizon=50,
    ),
    # A small hardening spring in SI units, whose parameters lie eleven decades apart.
    "flexure": GreyBox(
        "d2y = (u - k*y - k3*y**3 - c*dy) / m",
        {"m": 2e-3, "c": 0.6, "k": 800.0, "k3": 2e8},
        lambda p, y, dy, u: (dy, (u - p.k * y - p.k3 * y**3 - p.c * dy) / p.m),
        state=(0.0, 0.0),
        inputs=(Steps(-2.0, 2.0, 25),),
        fs=3000.0,
    ),
    # The pump is often off, and the tank then runs dry, where the square root's slope is infinite.
    "draining_tank": GreyBox(
        "dy = b*u - k*sqrt(y)",
        {"b": 0.12, "k": 0.3},
        lambda p, y, u: (p.b * u - p.k * sqrt(max(y, 0.0)),),
        state=(4.0,),
        inputs=(Steps(-6.0, 10.0, 45, least=0.0),),
        fs=1.0,
    ),
    # A heater at the far end of a duct. Its dead time is no whole number of samples.
    "duct": GreyBox(
        """
        dx = (gain*u(t - lag) - x) / tau
        dy = x - a*y - b*y**2
        """,
        {"gain": 0.5, "lag": 7.4, "tau": 5.0, "a": 0.03, "b": 0.001},
        lambda p, y, x, u: (x - p.a * y - p.b * y**2, (p.gain * u - x) / p.tau),
        state=(20.0, 1.0),
        inputs=(Steps(0.0, 8.0, 35),),
        fs=1.0,
        bounds={"lag": POSITIVE, "tau": POSITIVE},
        dead_time="lag",
    ),
    # Three runs of a hot plate, each in a room of another temperature.
    "hot_plate": GreyBox(
        "dy = (ambient - y)/tau + b*u**2",
        {"ambient": (17.0, 22.0, 28.0), "tau": 60.0, "b": 0.005},
        lambda p, y, u: ((p.ambient - y) / p.tau + p.b * u**2,),
        state=(30.0,),
        inputs=(Steps(0.0, 12.0, 30),),
        fs=0.5,
        samples=500,
    ),
    # A static map: an electromagnet's pull from its current and its air gap.
    "magnet_pull": GreyBox(
        "y = k*u1**n / (gap + u2)**2",
        {"k": 12.0, "n": 1.7, "gap": 0.8},
        None,
        state=(),
        inputs=(Steps(0.2, 2.0, 4), Steps(0.0, 2.0, 6)),
        fs=10.0,
        samples=500,
        output=lambda p, u1, u2: p.k * u1**p.n / (p.gap + u2) ** 2,
    ),
}

REPORTING = {
    # Two outputs: a fan motor's current and speed, which share the motor's constant.
    "fan_motor": GreyBox(
        """
        dy1 = (u - r*y1 - k*y2) / coil
        dy2 = (k*y1 - fan*y2*abs(y2)) / inertia
        """,
        {"r": 1.2, "coil": 0.01, "k": 0.05, "fan": 3e-6, "inertia": 1.5e-4},
        lambda p, i, w, u: ((u - p.r * i - p.k * w) / p.coil, (p.k * i - p.fan * w * abs(w)) / p.inertia),
        state=(0.0, 0.0),
        inputs=(Steps(0.0, 24.0, 40),),
        fs=400.0,
        output=lambda p, i, w, u: (i, w),
    ),
    # A valve's unknown characteristic, between the lags of its actuator and of its pipe.
    "control_valve": GreyBox(
        """
        dx = (u - x) / actuator
        dy = (flow(x) - y) / pipe
        """,
        {"actuator": 1.5, "pipe": 4.0},
        lambda p, y, x, u: ((40 * x**3 / (0.2 + x**3) + 5 * x - y) / p.pipe, (u - x) / p.actuator),
        state=(18.0, 0.5),
        inputs=(Steps(0.05, 1.0, 25),),
        fs=3.0,
        samples=1500,
        bounds={"actuator": POSITIVE, "pipe": POSITIVE},
    ),
    # A levitated ball's distance below its magnet, in metres, which a PD controller holds.
    "levitation": GreyBox(
        "d2y = 9.81 - k*(u/(y + core))**2 - c*dy",
        {"k": 0.004, "core": 0.008, "c": 6.0},
        lambda p, y, dy, u: (dy, 9.81 - p.k * (u / (y + p.core)) ** 2 - p.c * dy),
        state=(0.012, 0.0),
        inputs=(Steps(0.009, 0.015, 40),),
        fs=400.0,
        samples=1500,
        controller=lambda wanted, y, dy: 49.5 * (wanted + 0.008) + 150 * (y - wanted) + 2.5 * dy,
        horizon=30,
    ),
    # A drug in the blood and in tissue. Each of three subjects clears it at a rate of their own.
    "infusion": GreyBox(
        """
        exchange = y - tissue
        dy = u/volume - vmax*y/(km + y) - k12*exchange
        dtissue = k21*exchange
        """,
        {"volume": 12.0, "vmax": (3.0, 4.5, 6.0), "km": 2.5, "k12": 0.8, "k21": 0.3},
        _drug,
        state=(0.5, 0.5),
        inputs=(Steps(-20.0, 60.0, 25, least=0.0),),
        fs=8.0,
        samples=600,
        bounds={"volume": POSITIVE, "km": POSITIVE},
    ),
    # Lotka and Volterra's cycle, of which only the prey are counted.
    "prey": GreyBox(
        """
        dy = y*(birth - hunters)
        dhunters = hunters*(gain*y - mortality)
        """,
        {"birth": 0.9, "gain": 0.02, "mortality": 0.6},
        lambda p, y, hunters: (y * (p.birth - hunters), hunters * (p.gain * y - p.mortality)),
        state=(70.0, 0.4),
        inputs=(),
        fs=12.0,
        samples=600,
    ),
    # A radiating kiln in kelvin, whose parameters lie fifteen decades apart.
    "kiln": GreyBox(
        "dy = (u - loss*(y - 293))/capacity - glow*(y**4 - 293**4)",
        {"capacity": 4000.0, "loss": 1.5, "glow": 6e-13},
        lambda p, y, u: ((u - p.loss * (y - 293)) / p.capacity - p.glow * (y**4 - 293**4),),
        state=(400.0,),
        inputs=(Steps(0.0, 5000.0, 45),),
        fs=0.05,
    ),
    # Stiff kinetics: molecules pair up and part far faster than either form decays.
    "dimer": GreyBox(
        """
        pairing = 1e4*(m**2 - kd*y)
        dm = u - 2*pairing - a*m
        dy = pairing - b*y
        """,
        {"kd": 2.0, "a": 0.5, "b": 0.1},
        _dimer,
        state=(0.5, 1.0),
        inputs=(Steps(0.05, 2.0, 25),),
        fs=2.0,
    ),
    # Two inputs: a hot flow, which arrives late, and a cold one mix in a vessel.
    "mixer": GreyBox(
        "dy = (u1(t - lag)*(hot - y) + u2*(cold - y)) / volume",
        {"hot": 65.0, "cold": 12.0, "volume": 8.0, "lag": 2.3},
        lambda p, y, u1, u2: ((u1 * (p.hot - y) + u2 * (p.cold - y)) / p.volume,),
        state=(35.0,),
        inputs=(Steps(0.1, 1.0, 30), Steps(0.1, 1.0, 45)),
        fs=2.0,
        bounds={"lag": POSITIVE},
        dead_time="lag",
    ),
    # Two kinks: a drive that saturates moves a mass against an end stop.
    "end_stop": GreyBox(
        "d2y = b*min(u, limit) - k*y - c*dy - stop*max(y - gap, 0)",
        {"b": 30.0, "limit": 1.2, "k": 40.0, "c": 5.0, "stop": 120.0, "gap": 0.4},
        _end_stop,
        state=(0.0, 0.0),
        inputs=(Steps(-1.0, 2.5, 25),),
        fs=30.0,
        samples=1500,
    ),
    # Cells grow by Monod's law on food that is not measured. The input is the dilution, per hour.
    "chemostat": GreyBox(
        """
        growth = mu*s/(ks + s)
        ds = u*(10 - s) - need*growth*y
        dy = (growth - u)*y
        """,
        {"mu": 0.6, "ks": 1.5, "need": 2.2},
        _chemostat,
        state=(2.0, 4.0),
        inputs=(Steps(0.1, 0.6, 40),),
        fs=4.0,
        bounds={"ks": POSITIVE},
    ),
}
