"""A local network leaves nothing behind, however it ends."""

import os
import subprocess
import sys
import textwrap

import pytest

import ers

ENDINGS = {
    "with": """
        with ers.LocalNetwork(3) as network:
            assert os.listdir()
        assert not os.listdir()
        network.close()
    """,
    "its last client": """
        client = ers.LocalNetwork(3).client("p0")
        assert client.sign(b"x", send=True).outcome
        del client
        assert not os.listdir()
    """,
    "exit": """
        network = ers.LocalNetwork(3)
        stream = network.client("p0").verdicts()
        threading.Thread(target=lambda: suppress(stream.next), daemon=True).start()
    """,
    "ctrl-c while it starts": """
        def interrupt():
            while not os.listdir():
                time.sleep(0.001)
            os.kill(os.getpid(), signal.SIGINT)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=interrupt).start()
        try:
            ers.LocalNetwork(8)
            sys.exit("not interrupted")
        except KeyboardInterrupt:
            assert not os.listdir()
    """,
    "too few open files": """
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
        assert "ulimit -n" in suppress(lambda: ers.LocalNetwork(20)).hint
        with ers.LocalNetwork(6) as network:
            assert network.client("p0").sign(b"x", send=True).outcome
    """,
    "a forked child's exit": """
        with ers.LocalNetwork(3) as network:
            client = network.client("p0")
            if not os.fork():
                assert "forked" in suppress(client.status).message
                assert ers.plan("yin", 1e6).receivers == 2
                sys.exit()
            assert os.wait()[1] == 0
            assert os.listdir() and client.sign(b"x", send=True).outcome
    """,
}

PRELUDE = """
import ers, os, resource, signal, sys, threading, time
def suppress(call):
    try:
        call()
    except ers.Error as error:
        return error
"""


@pytest.mark.parametrize("ending", ENDINGS)
def test_nothing_is_left_after(ending, tmp_path):
    script = PRELUDE + textwrap.dedent(ENDINGS[ending])
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert not os.listdir(tmp_path)


def test_the_forgeable_policy_takes_consent_and_warns():
    with pytest.raises(ers.Error, match="forge"):
        ers.LocalNetwork(3, policy="paper")
    with ers.LocalNetwork(3, policy="paper", allow_forgeable=True) as network:
        assert network.members == ("p0", "p1", "p2")
        assert "forgeable" in network.client("p0").sign(b"x", send=True).outcome.warning
    with pytest.raises(ers.Error, match="has stopped"):
        network.client("p0")


@pytest.mark.parametrize("members", [-1, 2, 3.5, 257])
def test_an_impossible_size_is_refused(members):
    with pytest.raises(ers.Error, match=str(members)):
        ers.LocalNetwork(members)
