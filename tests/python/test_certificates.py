"""Certificates as OpenSSL makes them, right and wrong."""

import re
import shlex
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from conftest import Meltwatch
from serving import ROOT, serving, until
from test_mqtt import Broker

NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
LEAF = "-addext basicConstraints=CA:FALSE"
SERVE = ["serve", "--model", str(ROOT / "models/demo.model"), "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]


def openssl(arguments: str) -> None:
    subprocess.run(["openssl", *shlex.split(arguments)], check=True, capture_output=True)


@pytest.fixture(autouse=True)
def certificates(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    """All but the two authorities have the key own.key."""
    monkeypatch.chdir(tmp_path)
    for name in ("ca", "other"):
        openssl(f"req -x509 {NEW_KEY} -keyout {name}.key -out {name}.pem -subj /CN={name}")
    openssl(f"req -new {NEW_KEY} -keyout own.key -out own.csr -subj /CN=127.0.0.1")
    issuer, here = "-CA ca.pem -CAkey ca.key", "-addext subjectAltName=IP:127.0.0.1"
    for name, extensions in [
        ("good", f"{LEAF} {here}"),
        ("nameless", LEAF),
        ("elsewhere", f"{LEAF} -addext subjectAltName=DNS:printer-9"),
        ("authority", here),
    ]:
        openssl(f"req -x509 {issuer} -key own.key -out {name}.pem -subj /CN=127.0.0.1 {extensions}")
    # As mosquitto-tls(7) has it, which gave version 1 until OpenSSL 3.2.
    make_version_1()
    make_expired()
    openssl("pkey -in own.key -aes128 -passout pass:sesame -out locked.key")
    openssl("x509 -in good.pem -outform der -out good.der")


def make_expired() -> None:
    """Not every OpenSSL dates a certificate back."""
    good = x509.load_pem_x509_certificate(Path("good.pem").read_bytes())
    key = serialization.load_pem_private_key(Path("ca.key").read_bytes(), None)
    assert isinstance(key, ec.EllipticCurvePrivateKey)
    start, end = (datetime(year, 1, 1, tzinfo=UTC) for year in (2020, 2021))
    builder = x509.CertificateBuilder(good.issuer, good.subject, good.public_key(), 1, start, end, [*good.extensions])
    Path("expired.pem").write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))


def make_version_1() -> None:
    if "-x509v1" in subprocess.run(["openssl", "req", "-help"], capture_output=True, text=True, check=False).stderr:
        openssl("req -x509v1 -config /dev/null -CA ca.pem -CAkey ca.key -key own.key -subj /CN=old -out old.pem")
    else:
        openssl("x509 -req -in own.csr -CA ca.pem -CAkey ca.key -out old.pem")


@pytest.mark.parametrize(
    ("certificate", "key", "message"),
    [
        ("old.pem", "own.key", "old.pem: the certificate is X.509 version 1.*openssl req"),
        ("good.pem", "other.key", "other.key: it is not the key of the first certificate in good.pem"),
        ("own.key", "good.pem", "own.key: it holds a private key, but no certificate"),
        ("good.pem", "good.pem", "good.pem: it holds a certificate, but no private key"),
        ("own.csr", "own.key", "own.csr: it holds a request"),
        ("good.der", "own.key", "good.der: it is DER.*openssl x509 -inform der"),
        ("good.pem", "locked.key", "locked.key: the key has a passphrase.*openssl pkey"),
        ("good.pem", "absent.key", "absent.key: No such file"),
    ],
)
def test_a_wrong_file_is_named_wherever_it_is_given(
    meltwatch: Meltwatch, certificate: str, key: str, message: str
) -> None:
    mqtt = ["--mqtt", "mqtts://127.0.0.1:0", "--mqtt-topic", "t", "--mqtt-ca", "ca.pem"]
    for command in [
        [*SERVE, "--tls-cert", certificate, "--tls-key", key],
        [*SERVE, *mqtt, "--mqtt-cert", certificate, "--mqtt-key", key],
        ["alarms", "list", "--to", "https://127.0.0.1:0", "--ca", "ca.pem", "--cert", certificate, "--key", key],
    ]:
        assert re.search(f"cannot use {message}", meltwatch.fails(*command))


@pytest.mark.parametrize(
    ("certificate", "ca", "message"),
    [
        ("old.pem", "ca.pem", "is X.509 version 1"),
        ("nameless.pem", "ca.pem", "lacks a subjectAltName"),
        ("elsewhere.pem", "ca.pem", "is for printer-9, not for 127.0.0.1"),
        ("authority.pem", "ca.pem", "is that of an authority"),
        ("expired.pem", "ca.pem", "expired on 20"),
        ("good.pem", "other.pem", "was not issued by an authority in other.pem"),
    ],
)
def test_a_peers_certificate_is_explained(
    meltwatch: Meltwatch, tmp_path: Path, certificate: str, ca: str, message: str
) -> None:
    broker = Broker(tmp_path, f"allow_anonymous true\ncertfile {certificate}\nkeyfile own.key")
    flags = ["--mqtt", f"mqtts://127.0.0.1:{broker.port}", "--mqtt-topic", "t", "--mqtt-ca", ca]
    with broker.up(), serving(meltwatch, tmp_path / "data", *flags) as service:
        until(lambda: f"the broker's certificate {message}" in service.get("/api/status")[1])
        # The handshake fails before anyone could tell that this is no gRPC service.
        refusal = meltwatch.fails("alarms", "list", "--to", f"https://127.0.0.1:{broker.port}", "--ca", ca)
        assert f"the service's certificate {message}" in refusal


def test_the_command_that_an_error_gives_makes_a_certificate_that_works(meltwatch: Meltwatch, tmp_path: Path) -> None:
    remedy = re.search("`openssl (.*?)`", meltwatch.fails(*SERVE, "--tls-cert", "old.pem", "--tls-key", "own.key"))
    assert remedy
    openssl(remedy[1].replace("DNS:NAME", "IP:127.0.0.1"))
    # As an editor on Windows may save it.
    Path("own.pem").write_text(Path("own.pem").read_text(), encoding="utf-16", newline="\r\n")
    flags, log = ["--tls-cert", "own.pem", "--tls-key", "own.key", "--tls-client-ca", "ca.pem"], tmp_path / "log"
    with serving(meltwatch, tmp_path / "data", *flags, log=log) as service:
        call = ["alarms", "list", "--to", service.url, "--ca", "ca.pem"]
        meltwatch.succeeds(*call, "--cert", "own.pem", "--key", "own.key")
        meltwatch.fails(*call)
        until(lambda: "the client sent no certificate" in log.read_text())
        meltwatch.fails(*call, "--cert", "expired.pem", "--key", "own.key")
        until(lambda: "the client's certificate expired" in log.read_text())


def test_a_service_warns_of_its_own_certificate_without_a_name(meltwatch: Meltwatch, tmp_path: Path) -> None:
    with serving(meltwatch, tmp_path / "data", "--tls-cert", "nameless.pem", "--tls-key", "own.key", log=Path("log")):
        assert "refuse nameless.pem: the certificate lacks a subjectAltName" in Path("log").read_text()


def test_opcua_says_what_its_certificate_lacks_and_how_to_make_one(meltwatch: Meltwatch, tmp_path: Path) -> None:
    def flags(certificate: str, key: str) -> list[str]:
        return ["--opcua", "127.0.0.1:0", "--opcua-cert", certificate, "--opcua-key", key]

    refusal = meltwatch.fails(*SERVE, *flags("good.der", "own.key"))
    remedy = re.search("good.der: it lacks a URI in its subjectAltName.*`openssl (.*?)`", refusal)
    assert remedy, refusal
    openssl(remedy[1])
    openssl("genrsa -out another.key 2048")
    assert "own.key: it must hold only an RSA key" in meltwatch.fails(*SERVE, *flags("opcua.pem", "own.key"))
    assert "another.key: it is not the key of opcua.pem" in meltwatch.fails(*SERVE, *flags("opcua.pem", "another.key"))
    with serving(meltwatch, tmp_path / "data", *flags("opcua.pem", "opcua.key"), log=Path("log")):
        assert "opcua.pem: it is not for 127.0.0.1" in Path("log").read_text()
