"""The page's certificate: the user's own, or one that the unit makes and keeps."""

import hashlib
import re
import socket
import ssl
import subprocess
from pathlib import Path

from breathcam.errors import InputError, reason
from breathcam.text.files import make_folder, read_text, replacing

NAME = "page.pem"  # its key and then its certificate
DAYS = 7300  # a unit may run for years, and a browser warns of it whatever its dates


def context(state_dir: Path, cert: str | None, key: str | None) -> ssl.SSLContext:
    if key and not cert:
        raise InputError("the page's key needs its certificate too: add cert=FILE")
    path = Path(cert) if cert else own_certificate(state_dir)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        tls.load_cert_chain(path, key, password="")  # never prompt
    except OSError as error:
        remedy = "give it in PEM, with its key=FILE" if cert else "delete it, to get a new one"
        raise InputError(
            f"cannot load the certificate {path} ({reason(error)}); {remedy}"
        ) from error
    return tls


def own_certificate(state_dir: Path) -> Path:
    if (path := make_folder(state_dir) / NAME).exists():
        return path
    host = re.sub(r"[^A-Za-z0-9-]", "", socket.gethostname().partition(".")[0]) or "breathcam"
    line = ["openssl", "req", "-x509", "-nodes", "-keyout", "-", "-days", str(DAYS)]
    line += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-subj", f"/CN={host}"]
    line += ["-addext", f"subjectAltName=DNS:{host}.local,DNS:{host},DNS:localhost,IP:127.0.0.1"]
    try:
        made = subprocess.run(line, capture_output=True, check=True).stdout
    except (OSError, subprocess.SubprocessError) as error:
        raise InputError("cannot make a certificate; install openssl, or give cert=FILE") from error
    with replacing(path) as temporary:
        temporary.write_bytes(made)
    return path


def fingerprint(path: Path) -> str:
    """SHA-256, as a browser shows it."""
    _, header, rest = read_text(path, 2**16).partition("-----BEGIN CERTIFICATE-----")
    return hashlib.sha256(ssl.PEM_cert_to_DER_cert(header + rest)).digest().hex(":").upper()
