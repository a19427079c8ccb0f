"""Certificates for the servers that speak TLS."""

import subprocess
from pathlib import Path

from support.programs import find_program
from support.servers.base import LOOPBACK


class Certificates:
    """An authority, with a certificate for the loopback address and one for a client."""

    key_password = "phrase-of-the-client-key"

    def __init__(self, folder):
        self.folder = Path(folder)
        self.ca, self.server, self.server_key, self.client, self.client_key, self.locked_client_key = (
            self.folder / name
            for name in ("ca.crt", "server.crt", "server.key", "client.crt", "client.key", "locked.key")
        )
        self._issue("ca", "-addext", "keyUsage=critical,keyCertSign")
        signed = "-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"
        self._issue("server", *signed, "-addext", f"subjectAltName=IP:{LOOPBACK}")
        self._issue("client", *signed)
        lock = "-aes256", "-passout", f"pass:{self.key_password}"
        self._openssl("pkey", "-in", "client.key", "-out", "locked.key", *lock)

    def _issue(self, name, *options):
        key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"
        self._openssl("req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.crt", *options)

    def _openssl(self, *arguments):
        subprocess.run(
            [find_program("openssl"), *arguments], cwd=self.folder, check=True, capture_output=True
        )
