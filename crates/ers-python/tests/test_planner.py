"""The planner gives the published figures."""

import csv
import dataclasses
import json

import pytest

import ers


def test_it_recomputes_the_figure_for_two_receivers(docs):
    rows = list(csv.DictReader((docs / "figures/tripartite-key-bits.csv").read_text().splitlines()))
    assert len(rows) == 45
    for row in rows:
        plan = ers.plan(row["protocol"], int(row["doc_bits"]), 2, real=True)
        assert plan.key_bits == pytest.approx(float(row["key_bits"]), abs=0.051)


@pytest.mark.parametrize("protocol", ers.PROTOCOLS)
def test_a_plan_is_plain_data_within_its_bound(protocol):
    plan = ers.plan(protocol, 1e6, epsilon=1e-12)
    assert sum(plan.terms.values()) == pytest.approx(plan.epsilon, rel=1e-6, abs=0)
    assert plan.epsilon <= 1e-12
    assert (plan.batched is not None) == (protocol in ("ers", "ers-threshold"))
    assert json.loads(json.dumps(dataclasses.asdict(plan))) == dataclasses.asdict(plan)


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (("rsa", 8), "amiri"),
        (("yin", 8, 4), "receivers=2"),
        (("yin", 0), "at least 1 bit"),
        (("yin", float("inf")), "whole number"),
    ],
)
def test_a_refusal_has_a_hint(arguments, hint):
    with pytest.raises(ers.Error) as refusal:
        ers.plan(*arguments)
    assert hint in refusal.value.hint
