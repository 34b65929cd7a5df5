#!/usr/bin/env python3
"""Measures a request through the NAF beside nginx proxying the same request, in one run, on loopback.

The rule: with a known key, the NAF takes at most 3 times the CPU time of nginx. Each proxy has CPU 0 to itself, and
the application (another nginx, with a body of 200 octets) and the client share CPU 1. Both proxies keep their
connections to the application, write no access log, and get the same GETs: 32 connections with one request at a time,
each request with a SHA-256 digest of its own and qop=auth. Every answer must be 200. The figures are the medians of 5
rounds, in which the two take turns. The NAF runs with its defaults, and keeps its nonces in memory.

The cost of refusing a request with no Authorization, and one with a wrong digest, is reported beside them.
Needs Debian's nginx-light. Exits with 1 if the rule is missed.
"""

import argparse
import base64
import hashlib
import json
import os
import re
import selectors
import socket
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from harness import OPC, RELEASE_BINARY, K, Process, free_port, require

MAX_RATIO, CONNECTIONS, ROUNDS = 3.0, 32, 5
FQDN, PATH, IMSI = "xcap.home.example", "/simservs.ngn.etsi.org/users/sip:alice@home.example/simservs.xml", "00101" * 3
GUSS = """<guss><ussList><uss id="1" type="1"><uids><uid>sip:alice@home.example</uid><uid>tel:+15550100</uid></uids>
<flags><flag>1</flag></flags></uss></ussList></guss>"""


def head(more: str = "") -> bytes:
    return f"GET {PATH} HTTP/1.1\r\nHost: {FQDN}\r\nUser-Agent: 3gpp-gba\r\nAccept: */*\r\n{more}\r\n".encode()


def sha256(*parts: str) -> str:
    return hashlib.sha256(":".join(parts).encode()).hexdigest()


def nonces(port: int, count: int) -> list[str]:
    with socket.create_connection(("127.0.0.1", port)) as link:

        def ask() -> str:
            link.sendall(head())
            return str(re.findall('nonce="(.*?)"', link.recv(4096).decode())[0])

        return [ask() for _ in range(count)]


def sign(btid: str, password: str, nonce: str, count: int) -> bytes:
    realm, nc, cnonce = f"3GPP-bootstrapping@{FQDN}", f"{count:08x}", f"{count:032x}"
    response = sha256(sha256(btid, realm, password), nonce, nc, cnonce, "auth", sha256("GET", PATH))
    return head(
        f'Authorization: Digest username="{btid}", realm="{realm}", nonce="{nonce}", uri="{PATH}", qop=auth, '
        f'nc={nc}, cnonce="{cnonce}", response="{response}", algorithm=SHA-256\r\n'
    )


def signed(port: int, btid: str, password: str, count: int) -> list[bytes]:
    """So many requests, with a nonce from the NAF for each connection's worth of them."""
    given = nonces(port, CONNECTIONS)
    return [sign(btid, password, given[number % CONNECTIONS], number // CONNECTIONS + 1) for number in range(count)]


def is_whole(answer: bytearray) -> bool:
    length = re.search(rb"Content-Length: (\d+)\r\n.*?(?<=\r\n)\r\n", answer, re.DOTALL)
    return length is not None and len(answer) == length.end() + int(length[1])


def cost(server: Process, port: int, requests: list[bytes], status: int) -> float:
    """The server's CPU microseconds for each request."""
    unsent, answered, before = iter(requests), 0, server.cpu_seconds()
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        links = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(CONNECTIONS)]
        for link in links:
            selector.register(link, selectors.EVENT_READ, (link, bytearray()))
            link.sendall(next(unsent))
        while answered < len(requests):
            events = selector.select(30)
            require(events, "an answer within 30 s")
            for key, _ in events:
                link, answer = key.data
                answer += (piece := link.recv(4096))
                require(piece, "an open connection")
                if is_whole(answer):
                    require(answer.startswith(b"HTTP/1.1 %d" % status), answer)
                    answer.clear()
                    answered += 1
                    if request := next(unsent, None):
                        link.sendall(request)
    return (server.cpu_seconds() - before) * 1e6 / len(requests)


def nginx(cpu: int, work: Path, name: str, tables: str) -> Process:
    paths = "".join(f"{kind}_temp_path .;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (work / f"{name}.conf").write_text(f"""
        daemon off; master_process off; pid {name}.pid; events {{ worker_connections 8192; }}
        http {{ access_log off; keepalive_requests 100000000; {paths} {tables} }}
    """)
    return Process(cpu, ["nginx", "-p", work, "-e", "stderr", "-c", f"{name}.conf"], work)


class Scene(NamedTuple):
    """The NAF and nginx, their ports, and a handset's credentials."""

    node: Process
    floor: Process
    ua: int
    proxy: int
    zpn: int
    btid: str
    password: str


@contextmanager
def scene(work: Path, binary: Path) -> Iterator[Scene]:
    zh, ub, ua, proxy, application, zpn = (free_port() for _ in range(6))
    (work / "guss.xml").write_text(GUSS)
    (work / "cards.csv").write_text(f"impi,k,opc,guss\n{IMSI},{K},{OPC},guss.xml\n")
    (work / "node.toml").write_text(f"""
        node = {{ host = 'bsf.home.example', realm = 'home.example', listen = ['tcp://127.0.0.1:{zpn}'] }}
        bsf = {{}}
        peer = [{{ host = 'hss.home.example', connect = 'tcp://127.0.0.1:{zh}' }},
                {{ host = 'naf.home.example', from = ['127.0.0.1'] }}]
        route = [{{ realm = 'home.example', peers = ['hss.home.example'] }}]
        naf = [{{ host = 'bsf.home.example', fqdns = ['{FQDN}'], gsids = [1] }},
               {{ host = 'naf.home.example', fqdns = ['push.home.example'], push = true }}]
        ub.listen = ['http://127.0.0.1:{ub}']
        ua.listen = ['http://127.0.0.1:{ua}']
        service = [{{ fqdn = '{FQDN}', upstream = 'http://127.0.0.1:{application}', gsid = 1 }}]
    """)
    passing = f"""
        upstream application {{ server 127.0.0.1:{application}; keepalive 256; keepalive_requests 100000000; }}
        server {{ listen 127.0.0.1:{proxy}; location / {{
            proxy_pass http://application; proxy_http_version 1.1; proxy_set_header Connection "";
            proxy_set_header Host $host; }} }}
    """
    hss = f"hss --listen tcp://127.0.0.1:{zh} --host hss.home.example --subscribers cards.csv"
    ue = f"bootstrap --to http://127.0.0.1:{ub} --impi {IMSI} --k {K} --opc {OPC} --naf {FQDN} --ua 0100000002 --json"
    with (
        Process(1, [binary, *hss.split()], work),
        nginx(1, work, "application", f"server {{ listen 127.0.0.1:{application}; return 200 {'x' * 200}; }}"),
        nginx(0, work, "proxy", passing) as floor,
    ):
        time.sleep(1)
        with Process(0, [binary, "serve", "--config", "node.toml"], work) as node:
            time.sleep(1)
            session = json.loads(Process(1, [binary, *ue.split()], work).output(30))
            btid, password = session["btid"], base64.b64encode(bytes.fromhex(session["ks_naf"])).decode()
            cost(node, ua, signed(ua, btid, password, CONNECTIONS), 200)
            yield Scene(node, floor, ua, proxy, zpn, btid, password)


def measure(work: Path, binary: Path, count: int) -> dict[str, float]:
    with scene(work, binary) as (node, floor, ua, proxy, _, btid, password):
        rounds = []
        for _round in range(ROUNDS):
            requests = signed(ua, btid, password, count)
            rounds.append(
                {
                    "nginx_us": cost(floor, proxy, requests, 200),
                    "product_us": cost(node, ua, requests, 200),
                    "challenge_us": cost(node, ua, [head()] * count, 401),
                    "wrong_digest_us": cost(node, ua, signed(ua, btid, "wrong", count), 401),
                }
            )
    return {name: statistics.median(figures[name] for figures in rounds) for name in rounds[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", type=Path, default=RELEASE_BINARY)
    parser.add_argument("--requests", type=int, default=100_000, help="in each round; fewer are only for a trial")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    os.sched_setaffinity(0, {1})
    with tempfile.TemporaryDirectory() as folder:
        figures = measure(Path(folder), args.binary.resolve(), max(args.requests, 2000))
    ratio = figures["product_us"] / figures["nginx_us"]
    if args.json:
        print(json.dumps(figures))
    else:
        print(
            "CPU us for a request: nginx {nginx_us:.1f}, product {product_us:.1f}".format(**figures), f"({ratio:.1f}x)"
        )
        print("CPU us for a 401: no proof {challenge_us:.1f}, a wrong one {wrong_digest_us:.1f}".format(**figures))
    require(ratio <= MAX_RATIO, f"at most {MAX_RATIO:.0f} times the CPU time of nginx")


if __name__ == "__main__":
    main()
