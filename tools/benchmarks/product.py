"""Builds and drives the programs that are measured."""

import functools
import http.client
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from .section import Json

REPO = Path(__file__).resolve().parents[2]
TARGET = REPO / os.environ.get("CARGO_TARGET_DIR", "target")
PATIENCE_S = 600


class BenchError(Exception):
    """A measurement could not be made."""


def say(text: str) -> None:
    """Reports progress."""
    print(f"bench: {text}", file=sys.stderr, flush=True)


def output_of(command: Sequence[object]) -> str:
    """Runs `command` at the root of the repository; it must succeed."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words, cwd=REPO, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, check=False
    )
    if done.returncode != 0:
        raise BenchError(f"`{' '.join(words)}` ended with status {done.returncode}\n{done.stdout}")
    return done.stdout


@functools.cache
def tiervm() -> Path:
    """The release binary, built on first use."""
    output_of(["cargo", "build", "--release", "--locked"])
    return TARGET / "release" / "tiervm"


def run(workload: str, **flags: object) -> Json:
    """The report of one `tiervm run`, which fails unless the workload verifies."""
    words = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
    with tempfile.NamedTemporaryFile(suffix=".json") as report:
        output_of([tiervm(), "run", "-q", "--workload", workload, "--report", report.name, *words])
        return json.loads(Path(report.name).read_text())


def in_parallel(jobs: int, work: Callable[..., Json], cases: Iterable[Sequence[object]]) -> Json:
    """What `work` gives for each case's arguments, in order."""
    pool = ThreadPoolExecutor(jobs)
    try:
        return list(pool.map(lambda case: work(*case), cases))
    finally:
        pool.shutdown(cancel_futures=True)


def epochs_of(report: Json) -> list[Json]:
    """The spans of the timeline in which the workload ran."""
    return [span for span in report["timeline"] if span.get("ops")]


def settled_epochs(report: Json) -> list[Json]:
    """The spans that lie mostly in the second half of the run."""
    half = report["workload"]["seconds"] / 2
    return [span for span in epochs_of(report) if span["elapsed_s"] - span["seconds"] / 2 >= half]


def per_second(spans: list[Json], *counts: str) -> float:
    """The rate of the sum of `counts` over `spans`."""
    if not spans:
        raise BenchError("a run was too short to have a settled epoch")
    total: float = sum(span[count] for span in spans for count in counts)
    seconds: float = sum(span["seconds"] for span in spans)
    return total / seconds


def wait_until(what: str, holds: Callable[[], object]) -> None:
    """Polls, seldom enough not to disturb a measurement."""
    deadline = time.monotonic() + PATIENCE_S
    while not holds():
        if time.monotonic() > deadline:
            raise BenchError(f"gave up waiting for {what}")
        time.sleep(0.2)


class Server:
    """A tiervm process that answers on a Unix socket."""

    def __init__(self, process: subprocess.Popen[bytes], path: Path) -> None:
        self.process = process
        self.path = path

    def call(self, method: str, route: str, body: Json = None) -> Json:
        """Makes a request that must succeed."""
        connection = http.client.HTTPConnection("localhost")
        with socket.socket(socket.AF_UNIX) as connection.sock:
            connection.sock.connect(str(self.path))
            connection.request(method, route, None if body is None else json.dumps(body))
            response = connection.getresponse()
            text = response.read().decode()
        if response.status >= 300:
            raise BenchError(f"{method} {route} gave {response.status}: {text}")
        return json.loads(text or "null")

    def is_listening(self) -> bool:
        """Whether the socket takes connections yet."""
        if self.process.poll() is not None:
            raise BenchError(f"tiervm ended early, with status {self.process.returncode}")
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.path)) == 0


@contextmanager
def serving(socket_flag: str, *arguments: str) -> Iterator[Server]:
    """Runs tiervm in a scratch directory, with a socket there, until the block ends."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "api.sock")
        command = [str(tiervm()), *arguments, socket_flag, str(path)]
        with subprocess.Popen(command, cwd=scratch, stdin=subprocess.DEVNULL) as process:
            try:
                server = Server(process, path)
                wait_until("the socket", server.is_listening)
                yield server
            finally:
                process.terminate()


@functools.cache
def listed(flag: str) -> list[str]:
    """The names that `tiervm run --help` lists for `flag`."""
    after = output_of([tiervm(), "run", "--help"]).split(f"      {flag} <")[1]
    # The list is the third paragraph, and the parameters in it are indented further.
    entries = re.split(r"\n *\n", after)[2]
    return re.findall(r"^ {10}(\S+)", entries, re.MULTILINE)
