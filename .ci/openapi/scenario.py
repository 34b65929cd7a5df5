"""Makes the program send every kind of message that it has on the 5G side."""

import json
import socket
import subprocess
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
import jwt
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from contract import Exchange
from core import Core

ALICE = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org"
CARD = "--k 465b5ce8b199b49faa5f0a2ee238a6bc --opc cd63cb71954a9f4e48a5994e37a02baf"
NAF_INSTANCE = str(uuid.uuid4())
PATIENCE = 60

# Of the subscribers that `init` writes, the second is on N68 and the others are on N65.
CONFIG = """
node = {{ host = "bsf.home.example", realm = "home.example", timeout = "50s" }}
bsf = {{}}
ub = {{ listen = ["http://127.0.0.1:{ub}"] }}
nbsp = {{ listen = ["http://127.0.0.1:{nbsp}"], token_keys = ["nrf.pem"] }}
source = [{{ interface = "n68", imsis = ["001010000000002"] }}, {{ interface = "n65" }}]
[nrf]
url = "{nrf}"
plmns = ["001-01"]
advertise = ["https://bsf.home.example/core", "http://127.0.0.1:{nbsp}", "http://[::1]:{nbsp}"]
[[naf]]
host = "naf.home.example"
fqdns = ["push.home.example"]
push = true
group = "home"
gsids = [1, 4]
send_impi = true
from = ["127.0.0.1"]
instance_ids = ["{instance}"]
"""


class ScenarioError(Exception):
    """The program did not do what the scenario needs of it."""


class Scenario:
    """A BSF and the lab HSS in `folder`, with a `Core` between them and in front of them."""

    def __init__(self, binary: Path, folder: Path) -> None:
        """Choose the ports and the NRF's keys."""
        self._binary, self._folder = binary, folder
        self._hss, self._nbsp, self._ub = _free_ports(3)
        self._core = Core(f"http://127.0.0.1:{self._nbsp}", f"http://127.0.0.1:{self._hss}")
        rsa_key = rsa.generate_private_key(65537, 2048)
        self._keys: dict[str, rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey] = {
            "ES256": ec.generate_private_key(ec.SECP256R1()),
            "ES384": ec.generate_private_key(ec.SECP384R1()),
            **dict.fromkeys(["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"], rsa_key),
        }

    def play(self) -> list[Exchange]:
        """Run it, and return all that was said."""
        self._run("init")
        config = CONFIG.format(ub=self._ub, nbsp=self._nbsp, nrf=self._core.url, instance=NAF_INSTANCE)
        (self._folder / "bsf.toml").write_text(config)
        public = [key.public_key() for key in self._keys.values()]
        pem = b"".join(key.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo) for key in public)
        (self._folder / "nrf.pem").write_bytes(pem)
        hss = f"hss --listen http://127.0.0.1:{self._hss} --host hss.home.example --subscribers subscribers.csv"
        self._core.start()
        with self._serving(hss, self._hss), self._serving("serve --config bsf.toml", self._nbsp):
            self._push()
            self._bootstrap()
            self._show_tokens()
            self._ask_by_hand()
            _wait("a heartbeat", lambda: any(exchange.method == "PATCH" for exchange in self._core.exchanges))
        return self._core.exchanges

    def _push(self) -> None:
        everything = "--gba-u --gsid 1,4 --want-impi --label USIM --security-feature GPL_U"
        self._as_naf(f"push --ue sip:alice@home.example {everything}")
        self._as_naf("push --ue +15550100001 --security-feature OTHER")
        second_card = "--k fec86ba6eb707ed08905757b1bb44b8f --opc 1006020f0a478bf6b699f15c062e42b3"
        for ue, card in [(ALICE, CARD), ("001010000000002", second_card)]:
            gpi = self._as_naf(f"push --ue {ue}")["gpi"]
            resync = self._run(f"gpi open {gpi} --impi {ue} {card} --sqn 900000", status=1)["resync"]
            self._as_naf(f"push --ue {ue} --resync {resync}")
        for refused in ["no/body@home.example", f"{ALICE} --lifetime 30d", "001010000000003", "dave@home.example"]:
            self._as_naf(f"push --ue {refused}", status=1)
        self._as_naf("push --ue busy@home.example", status=1)

    def _bootstrap(self) -> None:
        btid = self._run(f"bootstrap --to http://127.0.0.1:{self._ub} --impi {ALICE} {CARD}")["btid"]
        self._as_naf(f"key --btid {btid} --gba-u --gsid 1,4")
        self._as_naf("key --btid unknown@bsf.home.example", status=1)

    def _show_tokens(self) -> None:
        """Tokens that PyJWT signs, with each algorithm that the node takes."""
        claims = {"iss": str(uuid.uuid4()), "sub": NAF_INSTANCE, "aud": "GBA_BSF", "scope": "nbsp-gba"}
        for algorithm, key in self._keys.items():
            for lifetime, status in [(3600, 0), (-1, 1)]:
                token = jwt.encode(claims | {"exp": int(time.time()) + lifetime}, key, algorithm)
                (self._folder / "token").write_text(token)
                self._as_naf(f"push --ue {ALICE} --token-file token", status)

    def _ask_by_hand(self) -> None:
        """Requests that our own client would never make; `check.py` judges only their responses."""
        url = f"{self._core.url}/nbsp-gba/v1/push-info-retrieval"
        with httpx.Client(http1=False, http2=True, trust_env=False, timeout=PATIENCE) as client:
            client.post(url, json={"ueId": 7})
            client.post(url, json={"padding": " " * 20_000})
            client.post(url, content="text")
            late = {"3gpp-sbi-sender-timestamp": "Sun, 04 Aug 2019 08:49:37.845 GMT", "3gpp-sbi-max-rsp-time": "1"}
            client.post(url, json={}, headers=late)

    def _as_naf(self, line: str, status: int = 0) -> dict[str, str]:
        naf = "--host naf.home.example --naf push.home.example"
        return self._run(f"{line} --to {self._core.url} {naf} --timeout {PATIENCE}s", status)

    def _run(self, line: str, status: int = 0) -> dict[str, str]:
        command = [str(self._binary), *line.split(), "--json"]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True, check=False)
        if done.returncode != status or not done.stdout:
            message = f"`{line}` ended with {done.returncode}, and {status} was due: {done.stderr}"
            raise ScenarioError(message)
        return dict(json.loads(done.stdout))

    @contextmanager
    def _serving(self, line: str, port: int) -> Iterator[None]:
        command = [str(self._binary), *line.split()]
        with subprocess.Popen(command, cwd=self._folder, env={"RUST_LOG": "error"}) as process:
            try:
                _wait(f"`{line}` to listen", lambda: process.poll() is not None or _is_listening(port))
                yield
            finally:
                process.terminate()


def _free_ports(count: int) -> list[int]:
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _wait(what: str, condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            message = f"waited in vain for {what}"
            raise ScenarioError(message)
        time.sleep(0.05)
