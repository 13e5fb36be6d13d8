"""A real PostgreSQL, and queries of either database."""

import glob
import itertools
import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing

from tests import outside

PASSWORD = "pg-s3cret"


class PostgresServer:
    """It refuses to run as root, so then it runs as Debian's user for it."""

    def __enter__(self):
        found = shutil.which("initdb") or max(
            glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None
        )
        if found is None:
            outside.missing("PostgreSQL is not installed")
        self._programs = os.path.dirname(os.path.realpath(found))
        self._user = "postgres" if os.geteuid() == 0 else None
        self._folder = tempfile.mkdtemp()
        if self._user:
            shutil.chown(self._folder, self._user)
        with open(secret := f"{self._folder}/password", "w") as file:
            file.write(PASSWORD)
        self._run(
            "initdb",
            "-U",
            "oboe",
            "-A",
            "scram-sha-256",
            "--pwfile",
            secret,
            "-E",
            "UTF8",
            "-N",
            "--locale=C",
        )
        self._port, self._numbers = outside.free_port(), itertools.count()
        self.url = f"postgresql://oboe:{PASSWORD}@127.0.0.1:{self._port}/"
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)

    def start(self):
        options = f"-p {self._port} -h 127.0.0.1 -k {self._folder}"
        self._run("pg_ctl", "start", "-l", f"{self._folder}/log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "-m", "immediate")

    def new_database(self):
        name = f"db{next(self._numbers)}"
        query(self.url + "postgres", f"CREATE DATABASE {name}")
        return self.url + name

    def _run(self, program, *words):
        command = [f"{self._programs}/{program}", "-D", f"{self._folder}/data", *words]
        subprocess.run(
            command, check=True, stdout=subprocess.DEVNULL, user=self._user, cwd=self._folder
        )


def query(output, statement):
    """Its rows, as dicts."""
    if "://" in str(output):
        import psycopg

        connection = psycopg.connect(output, autocommit=True)
    else:
        connection = sqlite3.connect(output, isolation_level=None, timeout=30)
    with closing(connection):
        cursor = connection.execute(statement)
        names = [column[0] for column in cursor.description or ()]
        return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()] if names else None


def live(output, name, key="id"):
    return {row[key]: row for row in query(output, f'SELECT * FROM "{name}"')}
