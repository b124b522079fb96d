"""The real programs that the tests use: a throwaway PostgreSQL server, and Chromium."""

import os
import random
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg
import pytest


def needed(path, what):
    if not path:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            f"{what} is not installed: .ci/install-station installs it"
        )
    return path


def free_port():
    """Below the ports that clients are given, or one that waits for a server could connect to itself."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", random.SystemRandom().randrange(20_000, 32_000)))
            return probe.getsockname()[1]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


class Postgres:
    def __init__(self):
        # Debian keeps it off the PATH. Wine sees that folder too, but cannot run a Linux program from it.
        debian = Path("/usr/lib/postgresql").glob("*/bin/initdb") if os.name == "posix" else []
        initdb = shutil.which("initdb") or max(debian, default=None)
        self.bin = Path(needed(initdb, "PostgreSQL")).parent
        self.folder = Path(tempfile.mkdtemp(prefix="photometer-postgres-"))
        self.port = free_port()
        # PostgreSQL will not run as root.
        self.user = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
        if self.user:
            shutil.chown(self.folder, self.user)
        self._run("initdb", "--no-sync", "--auth=trust", "--username=line", "--encoding=UTF8", "--locale=C")
        with (self.folder / "data" / "postgresql.conf").open("a") as settings:
            settings.write(f"port={self.port}\nlisten_addresses='127.0.0.1'\nunix_socket_directories=''\n")
            settings.write("fsync=off\nshared_buffers=8MB\n")
        self.start()

    def _run(self, program, *arguments, check=True):
        command = [self.bin / program, "-D", self.folder / "data", *arguments]
        subprocess.run(command, user=self.user, cwd=self.folder, check=check, stdout=subprocess.DEVNULL)

    def start(self):
        self._run("pg_ctl", "start", "--wait", "--log", self.folder / "log")

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate", check=False)

    def new_database(self):
        name = f"line_{uuid.uuid4().hex}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://line:secret-word@127.0.0.1:{self.port}/{name}"

    def close(self):
        self.crash()
        shutil.rmtree(self.folder)


@contextmanager
def launch_chromium():
    # Looked for before Playwright starts its own process, which can hang under Wine.
    program = needed(shutil.which("chromium"), "Chromium")
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    args = [*quiet, "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with (
        pytest.importorskip("playwright.sync_api").sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program, args=args) as browser,
    ):
        yield browser
