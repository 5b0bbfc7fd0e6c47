"""TLS, and the rules for listening off loopback."""

import hashlib
import shutil
import socket
import struct

import psycopg
import pytest

from certificates import ELLIPTIC, issue
from graphs import ENDLESS_ROWS, NUMBERS
from raw import (
    CANCEL_REQUEST,
    TLS_REQUEST,
    RawClient,
    packet,
    query,
    start_endless_work,
    startup,
)
from scram import NONCE, Login, first_message
from server import HOST, clean_environment, run, serve, wait_until

PASSWORD = "clematis"
BOUND = ("p=tls-server-end-point,,", "SCRAM-SHA-256-PLUS")


@pytest.fixture
def server(start_server, certificate):
    return start_server(*certificate.flags, password=PASSWORD)


@pytest.fixture
def own_address():
    """An address of this machine that is not loopback."""
    addresses = [word for word in run("hostname", "-I").stdout.split() if "." in word]
    if not addresses:
        pytest.skip("this machine has only loopback")
    return addresses[0]


def encrypted_session(server, certificate):
    client = RawClient(server.port, certificate.context())
    return client, Login(client).begin().finish(PASSWORD)


def test_psql_verifies_the_server_and_binds_its_password_to_it(server, certificate, tmp_path):
    def psql(authority):
        options = {"PGSSLMODE": "verify-full", "PGSSLROOTCERT": str(authority)}
        environment = clean_environment() | options | {"PGCHANNELBINDING": "require"}
        return run(
            "psql", "-XAt", server.url, "-c", r"\conninfo", "-c", "RETURN 1", env=environment
        )

    trusting = psql(certificate.authority)
    assert "SSL connection" in trusting.stdout and trusting.stdout.endswith("\n1\n"), (
        trusting.stderr
    )
    assert "certificate verify failed" in psql(issue(tmp_path / "other").authority).stderr


@pytest.mark.parametrize(
    ("key", "signing", "binding"),
    [
        ("rsa:2048", "-sha512 -copy_extensions copy", "require"),
        (ELLIPTIC, "-sha384 -copy_extensions copy", "require"),
        # Without extensions it is a certificate of version 1.
        ("rsa:2048", "-sha256", "require"),
        # Its signature names no hash, so there is nothing to bind to.
        ("ed25519", "-copy_extensions copy", "prefer"),
    ],
)
def test_each_kind_of_certificate(start_server, tmp_path, key, signing, binding):
    certificate = issue(tmp_path / "tls", key=key, signing=signing)
    server = start_server(*certificate.flags, password=PASSWORD)
    for version in ["TLSv1.2", "TLSv1.3"]:
        options = {"channel_binding": binding, "ssl_max_protocol_version": version}
        db = server.connect(host="localhost", hostaddr=HOST, **certificate.verified, **options)
        assert db.execute("RETURN 1").fetchone() == (1,)


def test_a_proof_made_for_another_certificate_is_refused(server, certificate):
    def login():
        return Login(RawClient(server.port, certificate.context()))

    right = login().begin(*BOUND)
    shown = hashlib.sha256(right.client.socket.getpeercert(binary_form=True)).digest()
    assert right.finish(PASSWORD, shown).status == "I"
    assert login().begin(*BOUND).finish(PASSWORD, bytes(32)).error["C"] == "28000"
    # This client could bind, and believes that the server cannot.
    assert login().client.ask(first_message(f"y,,n=,r={NONCE}")).error["C"] == "28000"


def test_large_messages_pass_both_ways(server, certificate):
    db, text = server.connect(**certificate.verified), "tendril " * 300_000
    assert db.execute("RETURN %s", [text]).fetchone() == (text,)
    db.execute("CREATE NODE TABLE N (id INT64 PRIMARY KEY)")
    with db.cursor().copy("COPY N FROM STDIN") as copy:
        copy.write("".join(f"{n}\n" for n in range(30_000)))
    assert len(db.execute("MATCH (n:N) RETURN n.id").fetchall()) == 30_000


def test_bytes_sent_before_the_handshake_are_refused(server, certificate):
    answer = RawClient(server.port).ask(packet(TLS_REQUEST), startup(), until="E")
    assert (answer.kinds, answer.error["C"]) == ("E", "08P01")
    assert "unencrypted" in answer.error["M"]

    late = RawClient(server.port)
    late.socket.sendall(packet(TLS_REQUEST))
    assert late.input.read(1) == b"S"
    late.socket.sendall(startup())
    alert_record = b"\x15"
    assert late.input.read(1) == alert_record

    again = RawClient(server.port, certificate.context()).ask(packet(TLS_REQUEST))
    assert again.error["C"] == "08P01"


def test_a_direct_handshake_has_to_name_the_protocol(server, certificate):
    db = server.connect(sslnegotiation="direct", **certificate.verified)
    assert db.execute("RETURN 1").fetchone() == (1,)
    with socket.create_connection((HOST, server.port), 60) as plain:
        unnamed = certificate.context().wrap_socket(plain, server_hostname=HOST)
        assert b"ALPN" in unnamed.recv(1000)


@pytest.mark.parametrize("is_encrypted", [True, False])
def test_a_cancel_request_reaches_an_encrypted_session(server, certificate, db, is_encrypted):
    db.execute(NUMBERS)
    client, greeting = encrypted_session(server, certificate)
    client.ask(query(ENDLESS_ROWS), until="D")
    canceller = RawClient(server.port, certificate.context() if is_encrypted else None)
    canceller.ask(packet(CANCEL_REQUEST, greeting.bodies("K")[0]))
    assert client.ask().error["C"] == "57014"


def test_an_encrypted_client_that_leaves_stops_its_statement(server, certificate, db):
    db.execute(NUMBERS)
    client, greeting = encrypted_session(server, certificate)
    process, _ = struct.unpack("!ii", greeting.bodies("K")[0])
    start_endless_work(client)
    listed = f"SELECT 1 FROM pg_stat_activity WHERE pid = {process}"
    assert db.execute(listed).fetchall()
    client.close()
    wait_until(lambda: not db.execute(listed).fetchall())


def test_an_encrypted_client_is_told_of_a_shutdown(server, certificate):
    client, _ = encrypted_session(server, certificate)
    assert server.stop() == 0
    assert client.ask().error["C"] == "57P01"


def test_a_renewed_certificate_is_used_once_both_files_are_there(start_server, tmp_path):
    old, new = issue(tmp_path / "old"), issue(tmp_path / "new")
    server = start_server(*old.flags)
    before = server.connect(**old.verified)
    shutil.copy(new.chain, old.chain)
    server.connect(**old.verified)
    shutil.copy(new.key, old.key)
    server.connect(**new.verified)
    assert before.execute("RETURN 1").fetchone() == (1,)


def test_unusable_files_are_named(certificate, tmp_path):
    other, missing = issue(tmp_path / "other"), tmp_path / "missing"
    for chain, key, words in [
        (missing, certificate.key, f"{missing} as the TLS certificate"),
        (certificate.chain, missing, f"{missing} as the TLS key"),
        (certificate.key, certificate.key, "no certificate"),
        (certificate.chain, certificate.chain, "no unencrypted private key"),
        (certificate.chain, other.key, "not the key of"),
    ]:
        flags = ["--listen", f"{HOST}:0", "--tls-cert", chain, "--tls-key", key]
        result = serve("--data", tmp_path / "data", *flags)
        assert (result.returncode, words in result.stderr) == (1, True), result.stderr
    assert not (tmp_path / "data").exists()


def test_off_loopback_the_start_needs_a_password_and_tls(start_server, certificate, own_address):
    server = start_server()
    server.stop()
    exposed = ["--listen", f"{own_address}:0"]
    for flags, variables, hint in [
        ([*exposed, *certificate.flags], {}, "PERGOLA_PASSWORD or --password-file"),
        ([*exposed, "--allow-plaintext"], {}, "PERGOLA_PASSWORD or --password-file"),
        (["--listen", f"{HOST}:0", "--metrics-listen", f"{own_address}:0"], {}, "PERGOLA_PASSWORD"),
        (exposed, {"PERGOLA_PASSWORD": PASSWORD}, "--tls-cert"),
    ]:
        result = serve("--data", server.data, *flags, **variables)
        assert (result.returncode, hint in result.stderr) == (1, True), result.stderr


def test_off_loopback_a_client_needs_tls_unless_it_is_waived(start_server, own_address, tmp_path):
    certificate = issue(tmp_path / "tls", own_address)
    server = start_server(*certificate.flags, host=own_address, password=PASSWORD)
    server.connect(**certificate.verified)
    with pytest.raises(psycopg.OperationalError, match="requires TLS"):
        server.connect(sslmode="disable")

    server.flags, server.password = ["--allow-plaintext"], None
    server.restart()
    db = server.connect(sslmode="disable", password=PASSWORD)
    db.execute("CREATE USER second SUPERUSER")
    with pytest.raises(psycopg.OperationalError, match="no password supplied"):
        server.connect(user="second", dbname="pergola")
