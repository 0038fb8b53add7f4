"""Signing, verifying and reading the ledger."""

import io
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone
from pathlib import Path

import pytest

import ers


def test_only_valid_is_true(p0, p1, p2):
    signed = p0.sign({"order.txt": b"pay 100"}, to="p1")
    with pytest.raises(TypeError, match="not a verdict"):
        bool(signed)
    assert signed.outcome is None and not p0.entry(signed.info.slot)

    undecided = p2.verify(signed.signature, b"pay 100", signer="p0", timeout=0)
    invalid = p1.verify(signed.signature, b"pay 900", signer="p0")
    valid = p1.verify(signed.signature, b"pay 100", signer="p0")
    misattributed = p1.verify(signed.signature, b"pay 100", signer="p2")
    outcomes = [undecided, invalid, valid, misattributed]
    assert [each.verdict for each in outcomes] == ["undecided", "invalid", "valid", "invalid"]
    assert [bool(each) for each in outcomes] == [False, False, True, False]
    assert [bool(each.verdict) for each in outcomes] == [False, False, True, False]
    assert [each.reason for each in outcomes] == ["waiting", "mismatch", None, "wrong_signer"]
    assert p2.verdict(signed.info.slot) and p2.entry(signed.info.slot)
    assert pickle.loads(pickle.dumps(invalid)) == invalid


def test_invalid_names_the_files(p0, p2, tmp_path):
    (tmp_path / "app").write_bytes(b"elf")
    tree = {"linux/app": tmp_path / "app", "win/app": b"pe", "notes": bytearray(b"n")}
    signed = p0.sign(tree, send=True, comment="v1")
    assert signed.outcome and signed.info.presenter in ("p1", "p2")
    assert [each.name for each in signed.info.documents] == list(tree)
    assert p2.verify(signed.signature.encode(), tree, signer="p0", exact=True)

    part = p2.verify(signed.signature, tmp_path / "app", signer="p0")
    assert part.coverage == ers.Coverage(checked=1, signed=3, complete=False)
    assert not p2.verify(signed.signature, [b"elf"], signer="p0", all=True)
    changed = {"linux/app": b"ELF", "win/app": b"pe", "stowaway": b"other"}
    outcome = p2.verify(signed.signature, changed, signer="p0", exact=True)
    assert outcome.differences == ers.Differences(
        differing=("linux/app",), missing=("notes",), extra=("stowaway",), contents_compared=True
    )


def test_a_retry_gets_the_same_signature(p0):
    first, again = (p0.sign(b"once", send=True, idempotency_key="k") for _ in range(2))
    assert first.signature == again.signature


def test_documents_come_back(p0, p1, tmp_path):
    large = os.urandom(1_500_000)
    slot = p0.sign({"large": large, "empty": b""}, to="p1", send=True).info.slot
    assert p1.verdict(slot)
    assert (p1.get(slot, 0), p1.get(slot, "empty")) == (large, b"")
    for document, code in [(None, "bad_request"), ("other", "not_found"), (2, "not_found")]:
        with pytest.raises(ers.Error) as refusal:
            p1.save(slot, tmp_path / "never", document)
        assert refusal.value.code == code
    p1.save(slot, tmp_path / "copy", "large")
    with pytest.raises(FileExistsError):
        p1.save(slot, tmp_path / "copy", "empty")
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {"copy": large}


def test_get_refuses_what_no_verdict_vouches_for(p0):
    slot = p0.sign(b"never presented", to="p1").info.slot
    with pytest.raises(ers.Error, match="undecided, so nothing vouches"):
        p0.get(slot)


def test_the_ledger_is_read_across_pages_both_ways(p1, p2):
    def sign(number):
        return p2.sign(b"%d" % number, to="p1", send=True, comment="paged").info.slot

    with ThreadPoolExecutor(40) as pool:
        slots = set(pool.map(sign, range(120)))
    assert all(p1.verdict(slot) for slot in slots)
    newest_first = list(p1.ledger(signer="p2", text="paged", verdict=ers.Verdict.VALID))
    assert len(newest_first) == 120 and {entry.info.slot for entry in newest_first} == slots
    assert list(p1.ledger(text="paged", after=0)) == newest_first[::-1]
    now = datetime.now(timezone.utc)
    assert abs(newest_first[0].recorded - now) < timedelta(hours=1)
    assert not list(p1.ledger(since=now + timedelta(hours=1)))


def test_the_stream_misses_nothing():
    with ers.LocalNetwork(3) as quiet, quiet.client("p2").verdicts() as stream:
        with pytest.raises(TimeoutError):
            stream.next(timeout=0.01)
        slots = [quiet.client("p0").sign(b"x", send=True).info.slot for _ in range(2)]
        entries = [next(stream), stream.next(timeout=60)]
        assert {entry.info.slot for entry in entries} == set(slots) and all(entries)
        with quiet.client("p2").verdicts(after=entries[0].sequence) as resumed:
            assert next(resumed) == entries[1]
        assert list(resumed) == []
        quiet.close()
        with pytest.raises(ers.Error) as stopped:
            next(stream)
        assert stopped.value.code == "unavailable"


@pytest.mark.parametrize(
    ("call", "code", "cause"),
    [
        (lambda c: c.sign(b"x", to="p9"), "unknown_member", "p9"),
        (lambda c: c.sign(b"x", to="no one"), "bad_request", "`to`"),
        (lambda c: c.sign(b"x"), "bad_request", "no member is named"),
        (lambda c: c.sign([], to="p1"), "bad_request", "document"),
        (lambda c: c.sign(b"x", to="p1", timeout=float("nan")), "bad_request", "timeout"),
        (lambda c: c.sign(Path("/no/such\x1b"), to="p1"), "io", "cannot read /no/such"),
        (lambda c: c.verify("pay 100", b"x", signer="p0"), "bad_signature", "cannot be read"),
        (lambda c: c.entry("../status"), "bad_request", "`slot`"),
        (lambda c: c.ledger(verdict="fine"), "bad_request", "fine"),
        (lambda c: c.verdicts(after=-1), "bad_request", "`after`"),
        (lambda c: c.verdicts().next(timeout=-1), "bad_request", "timeout"),
    ],
)
def test_an_error_has_a_code_and_a_hint(p0, call, code, cause):
    with pytest.raises(ers.Error) as refusal:
        call(p0)
    error = pickle.loads(pickle.dumps(refusal.value))
    assert error.code == code and cause in error.message and error.message.isprintable()
    assert error.hint and error.hint in str(error)


@pytest.mark.parametrize("documents", ["a", ["a"], {"a": "b"}, io.BytesIO(b"a\nb"), [1]])
def test_an_ambiguous_document_is_refused(p0, documents):
    with pytest.raises(TypeError, match="Path"):
        p0.sign(documents, to="p1")


def test_a_node_elsewhere_is_reached_by_pin_authority_or_configuration(site):
    for client in [
        ers.Client(site.url, site.token, pin=site.pin),
        ers.Client(site.url, site.token, ca=site.home / "kms-ca.pem"),
        ers.Client.from_config(site.home / "node.toml"),
    ]:
        assert client.status()["member"] == "p0"
        assert site.token.strip() not in repr(client)
    with pytest.raises(ers.Error) as alone:
        client.sign(b"x", to="p1", timeout=0)
    assert (alone.value.code, alone.value.awaited) == ("undecided", ("p1", "p2"))

    for trust, cause in [
        ({"pin": "00" * 32}, "not the pinned one"),
        ({"pin": "00"}, "64 hexadecimal"),
        ({}, "which certificate"),
        ({"pin": site.pin, "ca": "ca.pem"}, "both"),
    ]:
        with pytest.raises(ers.Error, match=cause):
            ers.Client(site.url, site.token, **trust).status()
    with pytest.raises(ers.Error) as stranger:
        ers.Client.from_config(site.home / "node.toml", "not-the-token").status()
    assert stranger.value.code == "unauthorized"
