"""The PI connector, against a mock."""

import asyncio
import ipaddress
import ssl
import sys
import types
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from rtod.errors import ConfigError
from rtod_connectors import LinkError
from rtod_connectors.historian import Denied
from rtod_connectors.pi import client, historian
from tests.history.conftest import at
from tests.history.pi_mock import PiMock, Point, state


def source(mock, **keys):
    return {"kind": "pi", "url": mock.url, "server": "PISRV", **keys}


@pytest.fixture
def waits(monkeypatch):
    """The waits that the client asks for, which then take no time."""
    asked, sleep = [], asyncio.sleep

    async def note(seconds):
        asked.append(seconds)
        await sleep(0)

    monkeypatch.setattr(client.asyncio, "sleep", note)
    return asked


def test_flags_decide_quality_and_a_state_is_never_a_measurement(history):
    events = [
        1.5,
        state("Sem Dados", 248),
        state("Under Range", 251) | {"Good": True},
        {"Value": 7.0, "Good": False},
        {"Value": 2.5, "Questionable": True},
        {"Value": 3.5, "Substituted": True},
        state("AUTO", 2, system=False),
        "text",
    ]
    with PiMock({"a": Point([(at(i + 0.01 * (i % 2)), event) for i, event in enumerate(events)])}) as mock:
        found = history(source(mock), ["a"])["a"]
    assert [time for time, _ in found[:2]] == [0, 1.01]
    expected = [
        1.5,
        "bad: Sem Dados",
        "bad: Under Range",
        "bad: not good",
        "uncertain: questionable",
        3.5,
        2,
        "bad: text",
    ]
    assert [value for _, value in found] == expected


def test_each_tag_has_its_own_fate(history):
    odd = "FI 1&path=#*/é"
    points = {
        odd: Point([(at(1), 1)]),
        "empty": Point([]),
        "broken": Point([], error="Read access denied"),
        "refused": Point([], rejected=True),
    }
    with PiMock(points) as mock:
        found = history(source(mock), [odd, "missing", "empty", r"\\pisrv\broken", "refused"])
    assert (found[odd], found["empty"], found[r"\\pisrv\broken"]) == ([(1, 1)], [], [(0, "bad: Read access denied")])
    assert "not found" in found["missing"] and "404" in found["refused"]


def test_full_pages_are_continued_and_the_starting_value_is_asked_for_once(history, monkeypatch):
    monkeypatch.setattr(historian, "ITEMS_A_CALL", 14)
    points = {name: Point([(at(i * step), i) for i in range(-3, 60)]) for name, step in (("fast", 0.25), ("slow", 4))}
    with PiMock(points) as mock:
        found = history(source(mock), ["fast", "slow"], start=0.1)
    assert found == {"fast": [(i / 4, i) for i in range(41)], "slow": [(0, 0), (4, 1), (8, 2)]}
    assert [query["boundaryType"] for _, query in mock.requests[1:]] == [["Outside"]] + [["Inside"]] * 3


def test_many_tags_keep_within_the_limits_of_a_call(history):
    with PiMock({f"T{i}": Point([(at(1), i)]) for i in range(230)}) as mock:
        assert history(source(mock), list(mock.points)) == {f"T{i}": [(1, i)] for i in range(230)}


def test_web_ids_are_remembered_and_looked_up_again_when_rejected(history):
    with PiMock({"a": Point([(at(1), 1)]), "b": Point([(at(1), 2)])}) as mock:
        found = history(source(mock), ["a", "b"], between=[lambda: None, lambda: setattr(mock, "generation", 1)])
    assert found == {"a": [(1, 1)], "b": [(1, 2)]}
    assert [route for route, _ in mock.requests] == ["multiple", *["recorded"] * 3, "multiple", "recorded"]


def test_it_waits_as_long_as_a_busy_server_asks(history, waits):
    with PiMock({"a": Point([(at(1), 1)])}, scripted=[(429, {"Retry-After": 50}), (503, {})]) as mock:
        assert history(source(mock), ["a"]) == {"a": [(1, 1)]}
        assert 25 < waits[1] <= 50 and len(mock.requests) == 4
        mock.scripted += [(500, {})] * 9
        with pytest.raises(LinkError, match="answered 500"):
            history(source(mock), ["a"])
        mock.scripted[:] = [(429, {"Retry-After": "Fri, 31 Dec 2100 23:59:59 GMT"})]
        with pytest.raises(LinkError, match="left alone"):
            history(source(mock), ["a"])


def test_logins(history, monkeypatch):
    monkeypatch.setenv("PASSWORD", "pässword")
    monkeypatch.setenv("TOKEN", "abc.def")
    tickets = {("127.0.0.1", "HTTP"): types.SimpleNamespace(step=lambda: b"ticket")}
    library = types.SimpleNamespace(client=lambda hostname, service, protocol: tickets[hostname, service])
    monkeypatch.setitem(sys.modules, "spnego", library)
    with PiMock({"a": Point([(at(1), 1)])}, login=True) as mock:
        for login in (
            {"username": "rto", "password": {"env": "PASSWORD"}},
            {"token": {"env": "TOKEN"}},
            {"kerberos": True},
        ):
            assert history(source(mock, **login), ["a"]) == {"a": [(1, 1)]}
        mock.requests.clear()
        with pytest.raises(Denied, match="check the login") as refusal:
            history(source(mock, username="other", password={"env": "PASSWORD"}), ["a"])
    assert len(mock.requests) == 1 and "pässword" not in str(refusal.value)


def test_a_certificate_is_checked(history, tmp_path):
    key, name, now = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=pi"), datetime.now(UTC)
    made = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(days=1), now + timedelta(days=1))
    made = made.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False)
    pem = serialization.Encoding.PEM
    (tmp_path / "ca.pem").write_bytes(made.sign(key, hashes.SHA256()).public_bytes(pem))
    (tmp_path / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "ca.pem", tmp_path / "key.pem")
    with PiMock({"a": Point([(at(1), 1)])}, tls=tls) as mock:
        assert history(source(mock, ca_file="ca.pem"), ["a"]) == {"a": [(1, 1)]}
        with pytest.raises(LinkError, match="ca_file"):
            history(source(mock), ["a"])


def test_an_address_that_is_not_the_api_is_named(history):
    with PiMock({}) as mock, pytest.raises(LinkError, match="/piwebapi"):
        history(source(mock, url=mock.url.replace("piwebapi", "vision")), ["a"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": "http://pi.example.com/piwebapi", "token": {"env": "T"}}, "Use https"),
        ({"url": "https://me:secret@pi.example.com/piwebapi"}, "out of the address"),
        ({"url": "pi.example.com"}, "not a web address"),
        ({"token": {"env": "T"}, "kerberos": True}, "one way"),
        ({"sever": "PISRV"}, 'Did you mean "server"'),
        ({"kind": "PI-web"}, '"kind"'),
    ],
)
def test_a_wrong_source_is_refused_before_anything_is_sent(history, keys, message):
    with pytest.raises(ConfigError, match=message):
        history({"kind": "pi", "url": "https://127.0.0.1:1/piwebapi"} | keys, ["a"])
