"""PgBouncer in transaction mode, with nothing else changed from its defaults."""

import shutil

import psycopg

from support.programs import find_program
from support.servers.base import LOOPBACK, Server


class PgBouncer(Server):
    def __init__(self, postgres):
        self._program, self._postgres = find_program("pgbouncer"), postgres
        super().__init__()
        (self.folder / "users").write_text(f'"risk" "{postgres.password}"\n')
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host={LOOPBACK} port={postgres.port}\n"
            f"[pgbouncer]\nlisten_addr = {LOOPBACK}\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = scram-sha-256\nauth_file = users\npool_mode = transaction\n"
        )
        if postgres.user:  # nor does it run as root
            self.user = postgres.user
            shutil.chown(self.folder, self.user)

    def command(self):
        return [self._program, "pgbouncer.ini"]

    def in_front_of(self, url):
        return url.replace(f":{self._postgres.port}/", f":{self.port}/")

    def answers(self):
        psycopg.connect(self.in_front_of(self._postgres.url("postgres"))).close()
        return True
