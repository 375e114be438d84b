"""Random pandapower nets, and answers put back into them as the manual tells users to."""

import copy
import itertools
import math

import numpy as np
import pandapower as pp
import pandapower.topology as topology
import pandas


def run(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=30)
    return net


def loss_mw(net):
    in_switches = (
        net.res_switch.p_from_mw + net.res_switch.p_to_mw if any(net.switch.z_ohm > 0) else net.switch.z_ohm
    )
    in_xwards = net.res_xward.p_mw - net.xward.ps_mw - net.xward.pz_mw * net.res_xward.vm_pu**2
    in_branches = sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "impedance"))
    return in_branches + in_switches[net.switch.z_ohm > 0].sum() + in_xwards.sum()


def without_shunts(net):
    net.line[["c_nf_per_km", "g_us_per_km"]] = 0.0
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    return net


def dispatched(net, solution):
    """A copy, after a power flow at the answer's set points."""
    net = copy.deepcopy(net)
    vm, va = (dict(zip(solution["bus"], solution[key], strict=True)) for key in ("vm_pu", "va_deg"))
    columns = (solution[key] for key in ("generator", "generator_bus", "pg_mw", "qg_mvar"))
    for name, bus, p_mw, q_mvar in zip(*columns, strict=True):
        kind, index = name.rsplit("_", 1)
        sign = -1 if kind in ("load", "storage") else 1
        values = {
            "ext_grid": {"vm_pu": vm[bus], "va_degree": va[bus]},
            "gen": {"vm_pu": vm[bus], "p_mw": p_mw, "scaling": 1.0},
            "xward": {},
        }.get(kind, {"p_mw": sign * p_mw, "q_mvar": sign * q_mvar, "scaling": 1.0})
        for column, value in values.items() if vm[bus] else ():
            net[kind].loc[int(index), column] = value
    return run(net)


def switched(net, opened):
    """A copy with exactly those lines open."""
    net = copy.deepcopy(net)
    at_lines = net.switch.et == "l"
    if at_lines.any():
        net.switch.loc[at_lines, "closed"] = ~net.switch.element[at_lines].isin(opened)
    else:
        net.line["in_service"] = ~net.line.index.isin(opened)
    return net


def least_loss_by_trial(net, vmin=0.9, vmax=1.05):
    """In kW, over every radial position of the line switches that keeps the limits."""
    movable = sorted(set(net.switch.element[net.switch.et == "l"]) & set(net.line.index[net.line.in_service]))
    graph = topology.create_nxgraph(switched(net, []))
    loops, least = graph.number_of_edges() - graph.number_of_nodes() + len(net.ext_grid), math.inf
    for opened in itertools.combinations(movable, loops):
        if not topology.unsupplied_buses(trial := switched(net, opened)):
            vm = run(trial).res_bus.vm_pu
            if vm.min() >= vmin and vm.max() <= vmax and trial.res_line.loading_percent.max() <= 100:
                least = min(least, 1e3 * loss_mw(trial))
    return least


_EMPTY = pp.create_empty_network()


class _Maker:
    """Indices have gaps, and are in no order."""

    def __init__(self, seed):
        self.rng, self.net = np.random.default_rng(seed), copy.deepcopy(_EMPTY)
        self.net.sn_mva, self.net.f_hz = self.pick(1.0, 10.0, 100.0), self.pick(50.0, 60.0)
        self._indices = iter(self.rng.permutation(200).tolist())

    def pick(self, *values):
        return values[self.rng.integers(len(values))]

    def add(self, kind, *arguments, **fields):
        drawn = {
            key: self.rng.uniform(*value) if isinstance(value, tuple) else value
            for key, value in fields.items()
        }
        return int(getattr(pp, f"create_{kind}")(self.net, *arguments, index=next(self._indices), **drawn))

    def line(self, start, end, **fields):
        usual = {
            "length_km": (0.5, 3),
            "r_ohm_per_km": (0.1, 0.5),
            "x_ohm_per_km": (0.1, 0.4),
            "c_nf_per_km": 0.0,
        }
        usual |= {"max_i_ka": (0.3, 0.5), "parallel": self.pick(1, 1, 2), "df": self.pick(1.0, 0.8)}
        return self.add("line_from_parameters", *self.pick((start, end), (end, start)), **usual | fields)

    def trafo(self, hv, lv, **fields):
        hv_kv, lv_kv = self.net.bus.vn_kv[[hv, lv]]
        usual = {
            "sn_mva": (15, 25),
            "vn_hv_kv": hv_kv,
            "vn_lv_kv": lv_kv,
            "vkr_percent": (0.2, 0.6),
            "vk_percent": (6, 12),
        }
        usual |= {"pfe_kw": 0.0, "i0_percent": 0.0, "parallel": self.pick(1, 2), "shift_degree": 150.0}
        return self.add("transformer_from_parameters", hv, lv, **usual | fields)

    def tap(self):
        return {
            "tap_side": self.pick("hv", "lv"),
            "tap_neutral": 1,
            "tap_pos": self.pick(0, 2),
            "tap_step_percent": 1.25,
            "tap_changer_type": "Ratio",
        }

    def powers(self, buses):
        for bus in buses:
            self.add("load", bus, p_mw=(0.2, 1.5), q_mvar=(0, 0.5), scaling=(0.5, 1.2))
        self.add("load", self.pick(*buses), p_mw=50.0, const_z_p_percent=50.0, in_service=False)
        self.add("sgen", self.pick(*buses), p_mw=(0.2, 1), q_mvar=(-0.2, 0.2), scaling=(0.5, 1))
        self.add("storage", self.pick(*buses), p_mw=(-0.5, 0.5), q_mvar=(0, 0.1), max_e_mwh=1.0, scaling=0.9)
        self.add(
            "motor",
            self.pick(*buses),
            pn_mech_mw=0.2,
            cos_phi=0.85,
            efficiency_percent=93.0,
            loading_percent=70.0,
        )


def random_feeder(seed):
    """Radial as it stands, with two ties, two substations, a busbar coupler and a low-voltage bus."""
    make = _Maker(seed)
    buses = [make.add("bus", 20.0) for _ in range(7)]
    high, coupled, low, unused = (make.add("bus", kv, in_service=kv != 10) for kv in (110.0, 20.0, 0.4, 10.0))
    make.add("ext_grid", busbar := make.add("bus", 110.0), vm_pu=(1.0, 1.02), va_degree=10.0)
    make.add("switch", busbar, high, "b")
    make.add("ext_grid", buses[1], vm_pu=(1.0, 1.02))
    make.trafo(high, buses[0], **make.pick({}, make.tap(), make.tap() | {"vn_lv_kv": 20.2}))
    make.trafo(buses[3], low, sn_mva=2.0, vk_percent=4.0, shift_degree=0.0)
    make.add("switch", buses[2], coupled, "b", z_ohm=0.0)
    make.add("switch", buses[4], buses[5], "b", closed=False)
    make.line(buses[2], buses[6], in_service=False, c_nf_per_km=200.0)
    make.line(buses[2], unused)
    ends = [(make.pick(*buses[:place]), buses[place]) for place in range(2, 7)]
    ends += [(buses[0], buses[6]), (make.pick(buses[1], buses[5]), coupled)]
    for place, pair in enumerate(ends):
        line = make.line(*pair, **({"max_i_ka": 0.04, "parallel": 1} if place == 5 else {}))
        if place >= 5 or make.rng.random() < 0.7:
            make.add("switch", pair[0], line, "l")
            make.add("switch", pair[1], line, "l", closed=place < 5)
    make.powers([*buses[2:], coupled, low])
    make.add("ward", buses[4], ps_mw=0.3, qs_mvar=0.1, pz_mw=0.0, qz_mvar=0.0)
    make.add("load", unused, p_mw=5.0)
    return make.net


def random_grid(seed, *, for_runopp=False):
    """Meshed, with each kind of element. `for_runopp` leaves out what runopp reads otherwise than runpp."""
    make = _Maker(seed)
    net, limits = make.net, {"min_vm_pu": 0.93, "max_vm_pu": 1.07}
    high, buses = make.add("bus", 110.0, **limits), [make.add("bus", 20.0, **limits) for _ in range(7)]
    coupled, cut_off = (make.add("bus", 20.0, **limits) for _ in range(2))
    unused = make.add("bus", 20.0, in_service=False, **limits)
    grid = make.add(
        "ext_grid", high, vm_pu=(1, 1.03), va_degree=make.pick(0.0, 20.0), controllable=make.pick(True, False)
    )
    shift = {"shift_degree": 0.0} if for_runopp else {}  # its flat start does not survive a shift
    iron = {"pfe_kw": (10, 30), "i0_percent": (0.05, 0.5), "max_loading_percent": 100.0, **shift}
    shifter = make.pick(
        {"tap_step_degree": 30.0},
        {"tap_changer_type": "Symmetrical", "tap_step_degree": 90.0},
        {"tap_changer_type": "Ideal"},
        {"tap_changer_type": "Ideal", "tap_step_degree": 0.5, "tap_step_percent": math.nan},
    )
    second = {key.replace("tap", "tap2"): value for key, value in make.tap().items()}
    make.trafo(high, buses[0], vn_lv_kv=20.3, **iron, **make.tap(), **make.pick({}, second))
    make.trafo(high, buses[1], vn_hv_kv=112.0, **iron, **make.tap() | shifter)
    idle = make.trafo(high, buses[2], **iron, **make.tap())
    make.add("switch", make.pick(high, buses[2]), idle, "t", closed=False)
    cable = {"c_nf_per_km": (10, 300), "g_us_per_km": (0, 5), "max_loading_percent": 90.0}
    for place in range(1, 6):
        make.line(make.pick(*buses[:place]), buses[place], **cable)
    make.add("switch", buses[4], make.line(buses[0], buses[4], **cable), "l", closed=False)
    make.add("switch", buses[3], make.line(buses[3], cut_off, **cable), "l", closed=False)
    make.line(buses[1], buses[5], in_service=False, **cable)
    make.line(buses[2], unused, **cable)
    make.add("switch", buses[3], coupled, "b")
    make.add("switch", buses[0], buses[5], "b", closed=False)
    make.add("impedance", buses[2], buses[5], rft_pu=0.02, xft_pu=0.05, sn_mva=20.0, gf_pu=1e-4, bf_pu=1e-3)
    make.line(buses[5], buses[6], **cable | {"max_i_ka": 0.06, "parallel": 1})  # holds the cheapest unit back
    make.powers([*buses[:6], coupled, cut_off])
    make.add("shunt", buses[4], q_mvar=-0.3, p_mw=0.01, step=2, max_step=3, vn_kv=21.0)
    make.add("ward", coupled, ps_mw=0.3, qs_mvar=0.1, pz_mw=0.1, qz_mvar=-0.2)
    ranges = {
        "min_p_mw": 0.1,
        "max_p_mw": (3, 5),
        "min_q_mvar": -1.0,
        "max_q_mvar": 1.0,
        "controllable": True,
    }
    units = {
        "ext_grid": grid,
        "gen": make.add("gen", buses[6], p_mw=1.0, **ranges),
        "sgen": make.add("sgen", coupled, p_mw=1.0, scaling=0.5, **ranges),
        "load": make.add("load", buses[4], p_mw=1.0, **ranges | {"min_q_mvar": 0.1}),
        "storage": make.add("storage", buses[1], p_mw=0.0, max_e_mwh=2.0, **ranges | {"min_p_mw": -1.0}),
    }
    prices = {"ext_grid": 50.0, "gen": 10.0, "sgen": (40, 60), "load": (-60, -40), "storage": (-60, -40)}
    for kind, index in units.items():
        if seed % 2 and kind in ("gen", "sgen"):
            first = 10.0 if kind == "gen" else 45.0
            make.add("pwl_cost", index, kind, [[0.1, 1.5, first], [1.5, 5, first + 10]])
        elif seed % 2:
            make.add("poly_cost", index, kind, cp1_eur_per_mw=prices[kind])
        else:
            more = {"cp0_eur": 7.0, "cp2_eur_per_mw2": 0.3, "cq1_eur_per_mvar": 0.2, "cq2_eur_per_mvar2": 0.5}
            make.add("poly_cost", index, kind, cp1_eur_per_mw=prices[kind], **more)
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -50.0, 50.0, -50.0, 50.0
    net.ext_grid.index = [0]  # runopp takes this index for a place
    net.poly_cost.loc[net.poly_cost.et == "ext_grid", "element"] = 0
    if not for_runopp:
        make.add("switch", buses[1], buses[4], "b", z_ohm=2.0)
        make.add("gen", buses[5], p_mw=1.0, scaling=0.5, vm_pu=1.0, controllable=False)
        make.add(
            "xward",
            buses[2],
            ps_mw=0.2,
            qs_mvar=0.1,
            pz_mw=0.1,
            qz_mvar=0.1,
            r_ohm=1.0,
            x_ohm=20.0,
            vm_pu=1.01,
        )
        make.add("asymmetric_load", buses[3], **{f"p_{phase}_mw": 0.1 for phase in "abc"})
        net.line["max_loading_percent"] = net.line.max_loading_percent.where(net.line.max_i_ka < 0.1)
    return net


def are_same(one, other):
    return list(one) == list(other) and all(
        value.equals(other[key]) if isinstance(value, pandas.DataFrame) else value == other[key]
        for key, value in one.items()
    )
