"""What every benchmark needs: ports, programs whose cost can be read, and a way to fail."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

Command = Sequence[str | int | Path]

RELEASE_BINARY = Path("target/release/bsf-node")
K, OPC = "465b5ce8b199b49faa5f0a2ee238a6bc", "cd63cb71954a9f4e48a5994e37a02baf"  # TS 35.208, test set 1
GIVEN_PORTS: set[int] = set()


def require(holds: object, what: object) -> None:
    if not holds:
        sys.exit(f"missed: {what}")


def free_port() -> int:
    """Never the same one twice, since an earlier one may not be listened on yet."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = int(listener.getsockname()[1])
        if port not in GIVEN_PORTS:
            GIVEN_PORTS.add(port)
            return port


class Process:
    """A program that is held to `cpu`, logs to the folder's file `log`, and ends with its `with` block."""

    def __init__(self, cpu: int | None, command: Command, folder: Path) -> None:
        self.command, self.log = [str(word) for word in command], folder / "log"
        held = [] if cpu is None else ["taskset", "-c", str(cpu)]
        # A file, because a pipe that nobody reads would stall a talkative server.
        descriptor, name = tempfile.mkstemp(dir=folder)
        self.printed = Path(name)
        with open(descriptor, "w") as printed, self.log.open("a") as log:
            self.child = subprocess.Popen(held + self.command, cwd=folder, stdout=printed, stderr=log)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.child.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def megabytes(self, field: str = "VmRSS") -> float:
        return int(Path(f"/proc/{self.child.pid}/status").read_text().split(f"{field}:")[1].split()[0]) / 1024

    def is_running(self) -> bool:
        return self.child.poll() is None

    def stop(self, how: signal.Signals = signal.SIGKILL) -> None:
        self.child.send_signal(how)
        self.child.wait()

    def output(self, timeout: float | None = None) -> str:
        """What it printed, once it has ended."""
        self.child.wait(timeout)
        if not (text := self.printed.read_text()):
            raise RuntimeError(f"nothing from {' '.join(self.command)}:\n{self.log.read_text()[-2000:]}")
        return text

    def cost_of(self, load: Command, timeout: float) -> tuple[float, str]:
        """Runs `load` on CPU 1. Returns this program's CPU seconds meanwhile, and what the load printed."""
        before = self.cpu_seconds()
        with Process(1, load, self.log.parent) as process:
            printed = process.output(timeout)
        require(self.is_running() and process.child.returncode == 0, f"a clean run: {printed}")
        return self.cpu_seconds() - before, printed


def take_turns(nodes: Sequence[Process], loads: Sequence[Process]) -> list[float]:
    """Lets one node run at a time until the loads have ended, and returns each one's CPU seconds.

    A shared host's speed drifts by a quarter within seconds. In turns of a tenth of a second, all nodes meet the same.
    """
    before = [node.cpu_seconds() for node in nodes]
    while any(load.is_running() for load in loads):
        for running in nodes:
            for node in nodes:
                node.child.send_signal(signal.SIGCONT if node is running else signal.SIGSTOP)
            time.sleep(0.1)
    for node in nodes:
        node.child.send_signal(signal.SIGCONT)
    return [node.cpu_seconds() - start for node, start in zip(nodes, before, strict=True)]
