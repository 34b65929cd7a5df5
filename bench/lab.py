"""A BSF under measurement on CPU 0, with its HSSs and its load on CPU 1, all on loopback."""

import json
import os
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from harness import OPC, Command, K, Process, free_port, require

Report = dict[str, Any]

SUBSCRIBERS = 100_000
UES = f"--ue 001010000000000 --ues {SUBSCRIBERS}"
NAF = "--host naf0.home.example --naf push.home.example --gsid 1"
PUSHES, CARDS = f"{NAF} {UES}", f"{UES} --k {K} --opc {OPC}"
CLIENT_TLS = "--peer bsf.home.example --ca ca.pem --cert naf.pem --key naf.key"
GUSS = """<?xml version="1.0" encoding="UTF-8"?><guss xmlns="urn:3gpp:gba:GBAGUSSSchema-R9:2010-02" id="any">
<bsfInfo><uiccType>GBA_U</uiccType><lifeTime>3600</lifeTime></bsfInfo><ussList>
<uss id="1" type="1"><uids><uid>sip:someone@home.example</uid></uids><flags><flag>1</flag></flags></uss>
<uss id="4" type="4"><uids><uid>tel:+15550100001</uid></uids><flags/></uss></ussList></guss>"""


def require_all_served(report: Report) -> None:
    counts = {name: report[name] for name in ("sent", "succeeded", "lost", "unsent", "results")}
    require(report["succeeded"] == report["sent"] > 0 and not report["unsent"], counts)


class Load(Process):
    def report(self) -> Report:
        report: Report = json.loads(self.output())
        return report


class Lab(ExitStack):
    """Whatever it starts ends with its `with` block."""

    def __init__(self, binary: Path, folder: Path) -> None:
        super().__init__()
        self.binary, self.folder = str(binary), folder
        names = ("tcp", "tls", "ub", "h2c", "h2", "hss0", "hss1", "n65", "redis", "admin", "floor")
        self.ports = {name: free_port() for name in names}
        if not (folder / "subscribers.csv").exists():
            self._write_files()

    def _write_files(self) -> None:
        rows = "".join(f"00101{number:010},{K},{OPC},guss.xml\n" for number in range(SUBSCRIBERS))
        (self.folder / "subscribers.csv").write_text("impi,k,opc,guss\n" + rows)
        (self.folder / "guss.xml").write_text(GUSS)
        (self.folder / "store.key").write_text(os.urandom(32).hex())
        signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:"
        for name, rest in (
            ("ca", ""),
            ("bsf", signed + "bsf.home.example"),
            ("naf", signed + "naf0.home.example,DNS:*.home.example"),
        ):
            command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
            files = f"-subj /CN={name} -keyout {name}.key -out {name}.pem"
            subprocess.run(f"{command} {files} {rest}".split(), cwd=self.folder, check=True, capture_output=True)

    def start(self, cpu: int, command: Command) -> Process:
        return self.enter_context(Process(cpu, command, self.folder))

    def serve(self, cpu: int, command: Command, port: str) -> Process:
        process = self.start(cpu, command)
        while process.is_running():
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.ports[port])) == 0:
                    return process
            time.sleep(0.05)
        raise RuntimeError((self.folder / "log").read_text()[-2000:])

    def address(self, name: str) -> str:
        scheme = {"tls": "tls", "ub": "http", "h2c": "http", "h2": "https", "n65": "http", "redis": "redis"}
        return f"{scheme.get(name, 'tcp')}://127.0.0.1:{self.ports[name]}"

    def hss(self, name: str = "hss0", more: str = "") -> Process:
        options = f"--listen {self.address(name)} --host {name}.home.example --subscribers subscribers.csv {more}"
        return self.serve(1, [self.binary, "hss", *options.split()], name)

    def redis(self) -> str:
        """Starts Redis, and returns the table that selects it."""
        self.serve(
            1, ["redis-server", "--bind", "127.0.0.1", "--port", str(self.ports["redis"]), "--save", ""], "redis"
        )
        return f"[store]\nurl = '{self.address('redis')}'\nkey_file = 'store.key'\n"

    def bsf(
        self, peers: int = 4, policies: int = 4, hsses: int = 1, tables: str = "", program: Command = ()
    ) -> Process:
        """The defaults, but for Ub's rates: all its load comes from one address. `program` replaces the binary."""
        names = [f"hss{number}" for number in range(hsses)]
        text = f"""
            [node]
            host = 'bsf.home.example'
            realm = 'home.example'
            listen = {[self.address("tcp"), self.address("tls")]}
            [tls]
            cert = 'bsf.pem'
            key = 'bsf.key'
            ca = 'ca.pem'
            [bsf]
            [ub]
            listen = ['{self.address("ub")}']
            address_rate = '1000000/s'
            [admin]
            listen = '127.0.0.1:{self.ports["admin"]}'
            [nbsp]
            listen = {[self.address("h2c"), self.address("h2")]}
            [[route]]
            realm = 'home.example'
            peers = {[f"{name}.home.example" for name in names]}
            balance = {str(hsses > 1).lower()}
            {tables}
        """
        for name in names:
            text += f"[[peer]]\nhost = '{name}.home.example'\nconnect = '{self.address(name)}'\n"
        for number in range(peers):
            text += f"[[peer]]\nhost = 'naf{number}.home.example'\nfrom = ['127.0.0.1']\n"
        for number in range(policies):
            text += f"[[naf]]\nhost = 'naf{number}.home.example'\nfqdns = ['push.home.example']\n"
            text += "push = true\ngsids = [1]\n" + ("from = ['127.0.0.1']\n" if number == 0 else "")
        (self.folder / "bsf.toml").write_text(text)
        node = self.serve(0, [*(program or [self.binary]), "serve", "--config", "bsf.toml"], "admin")
        time.sleep(0.5)
        return node

    def load(self, kind: str, to: str, options: str) -> Load:
        command = [self.binary, "load", kind, "--to", self.address(to), "--json", *options.split()]
        return self.enter_context(Load(1, command, self.folder))
