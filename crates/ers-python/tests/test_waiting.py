"""Waits let other threads run, and take Ctrl-C.

Each wait here is for an hour, so one that held the GIL or missed the signal would never end in time.
"""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

HOUR = 3600


@contextmanager
def once_waiting(action):
    """Runs `action` in another thread, as soon as this one lets go of the GIL by itself."""
    gate, interval = threading.Lock(), sys.getswitchinterval()

    def run():
        with gate:
            return action()

    sys.setswitchinterval(HOUR)
    try:
        with ThreadPoolExecutor(1) as pool:
            with gate:
                done = pool.submit(run)
            yield
            done.result()
    finally:
        sys.setswitchinterval(interval)


def test_another_thread_presents_while_this_one_waits(p0, p1, p2):
    signed = p0.sign(b"awaited", to="p1")
    with once_waiting(lambda: p1.verify(signed.signature, b"awaited", signer="p0")):
        assert p2.verdict(signed.info.slot, timeout=HOUR)


def test_another_thread_ends_the_stream(p2):
    stream = p2.verdicts(after=2**60)
    with once_waiting(stream.close):
        assert list(stream) == []


@pytest.mark.parametrize("wait", ["verify", "verdict", "stream"])
def test_ctrl_c_interrupts_a_wait_and_spoils_nothing(p0, p1, p2, wait):
    signed, stream = p0.sign(b"late", to="p1"), p2.verdicts()
    slot = signed.info.slot
    waits = {
        "verify": lambda: p2.verify(signed.signature, b"late", signer="p0", timeout=HOUR),
        "verdict": lambda: p2.verdict(slot, timeout=HOUR),
        "stream": lambda: next(entry for entry in stream if entry.info.slot == slot),
    }
    # A shell starts a background job with Ctrl-C ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with once_waiting(lambda: os.kill(os.getpid(), signal.SIGINT)):
        with pytest.raises(KeyboardInterrupt):
            waits[wait]()
    assert p1.verify(signed.signature, b"late", signer="p0")
    assert waits[wait]()
