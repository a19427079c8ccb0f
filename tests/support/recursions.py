"""Every model's published equation in plain Python, on unscaled returns: what the kernels are held to."""

import math

import numpy as np


def parkinson(days):
    return (days.high - days.low) ** 2 / (4 * math.log(2))


def garman_klass(days):
    return 0.5 * (days.high - days.low) ** 2 - (2 * math.log(2) - 1) * days.close**2


def plain_variances(model, p, days, first):
    """The variance of each day and of the day after the last, from `first`."""
    returns = days.jump + days.close
    pk, gk, level, path = parkinson(days), garman_klass(days), first, [first]
    for t, e in enumerate(returns - p.get("mu", 0)):
        v, down = path[-1], e < 0
        carried = p["omega"] + p["beta"] * v
        if model in ("garch", "ewma", "gjr"):
            v = carried + (p["alpha"] + p.get("gamma", 0) * down) * e**2
        elif model in ("rgarch", "lve-rgarch", "lve-garch"):
            v = (
                carried
                + p["alpha"] * {"rgarch": pk[t], "lve-rgarch": gk[t], "lve-garch": returns[t] ** 2}[model]
            )
        elif model == "garch-x":
            v = max(carried + p["alpha"] * e**2 + p["delta"] * pk[t], carried / 2)
        elif model in ("argarch", "argarch-har"):  # the rest of the second is in long_memory.py
            v = carried + p["alpha"] * gk[t] + p["delta"] * days.jump[t] ** 2 + p["gamma"] * down * e**2
        elif model in ("std-garch", "astd-garch"):
            v = (p["omega"] + (p["alpha"] + p.get("gamma", 0) * down) * abs(e) + p["beta"] * v**0.5) ** 2
        elif model == "egarch":
            z = e / v**0.5
            news = p["alpha"] * (abs(z) - math.sqrt(2 / math.pi)) + p["gamma"] * z
            v = math.exp(p["omega"] + news + p["beta"] * math.log(v))
        elif model == "carr":
            expected = (
                p["omega"] + p["alpha"] * (days.high[t] - days.low[t]) + p["beta"] * v**0.5 / p["scale"]
            )
            v = (p["scale"] * expected) ** 2
        elif model == "component":
            before, level = level, p["omega"] + p["rho"] * (level - p["omega"]) + p["phi"] * (e**2 - v)
            v = level + p["alpha"] * (e**2 - before) + p["beta"] * (v - before)
        else:
            raise AssertionError(f"write the plain recursion of {model} here")
        path.append(v)
    return np.array(path)


def normal_loglik(residuals, variances):
    return -0.5 * np.sum(np.log(2 * np.pi * variances) + residuals**2 / variances)
