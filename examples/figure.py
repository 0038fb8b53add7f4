#!/usr/bin/env python3
"""Redraws the paper's comparison for two receivers: the key that one signature costs.

    pip install ./crates/ers-python matplotlib
    examples/figure.py key-bits.png
"""

import sys

from matplotlib.figure import Figure

import ers

if len(sys.argv) != 2:
    sys.exit("usage: figure.py FILE.png")

figure = Figure(layout="constrained")
axes = figure.subplots()
sizes = [10**exponent for exponent in range(2, 11)]
for protocol, style in [("amiri", "s-"), ("garcia-cid", "^-"), ("yin", "o-"), ("ers-paper", "x--")]:
    plans = [ers.plan(protocol, bits, receivers=2, real=True) for bits in sizes]
    axes.loglog(sizes, [plan.key_bits for plan in plans], style, label=protocol)
axes.set_title("Key spent on one signature, two receivers")
axes.set(xlabel="document (bits)", ylabel="key bits of the busiest receiver")
figure.legend(loc="outside right upper")
figure.savefig(sys.argv[1])
