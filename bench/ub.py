#!/usr/bin/env python3
"""Measures a bootstrap on Ub beside nginx, in one run, on loopback.

A bootstrap is one connection and two HTTP exchanges. nginx is given the same, with a fixed body and nothing to look
up or compute, so it is the floor. Each server has CPU 0 to itself. Needs Debian's nginx-light and apache2-utils.
"""

import argparse
import json
import re
import statistics
import tempfile
import time
from pathlib import Path

from harness import OPC, RELEASE_BINARY, K, Process, free_port, require

COUNT, SUBSCRIBERS, ROUNDS, CLIENTS = 20_000, 20_000, 3, 64
TIMEOUT = 120


def nginx(work: Path) -> float:
    """CPU seconds for COUNT connections."""
    port = free_port()
    # Outside a `location`, nginx would answer before it looks at `keepalive_requests`, and never close a connection.
    (work / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid nginx.pid; events {{}}
        http {{
            access_log off; keepalive_requests 2;
            server {{ listen 127.0.0.1:{port}; location / {{ return 200 {"x" * 200}; }} }}
        }}
    """)
    with Process(0, ["nginx", "-p", work, "-e", "stderr", "-c", "nginx.conf"], work) as server:
        time.sleep(1)
        spent, printed = server.cost_of(f"ab -k -c {CLIENTS} -n {2 * COUNT} http://127.0.0.1:{port}/".split(), TIMEOUT)
    require("Failed requests:        0" in printed, printed)
    # Only a connection's first answer keeps it alive. The last ones may get no second request.
    connections = int(re.findall(r"Keep-Alive requests: +(\d+)", printed)[0])
    require(COUNT <= connections <= COUNT + CLIENTS, f"two exchanges on each connection: {printed}")
    return spent


def product(work: Path, binary: Path) -> float:
    """CPU seconds for COUNT bootstraps."""
    zh, ub = f"tcp://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}"
    rows = (f"00101{number:010},{K},{OPC},sip:{number}@home.example\n" for number in range(SUBSCRIBERS))
    (work / "cards.csv").write_text("impi,k,opc,public_ids\n" + "".join(rows))
    (work / "node.toml").write_text(f"""
        [node]
        host = 'bsf.home.example'
        realm = 'home.example'
        [bsf]
        [ub]
        listen = ['{ub}']
        address_rate = '1000000/s'
        [[peer]]
        host = 'hss.home.example'
        connect = '{zh}'
        [[route]]
        realm = 'home.example'
        peers = ['hss.home.example']
    """)
    hss = f"hss --listen {zh} --host hss.home.example --subscribers cards.csv"
    load = f"load ub --to {ub} --ue 001010000000000 --ues {SUBSCRIBERS} --k {K} --opc {OPC} --requests {COUNT} --json"
    with Process(1, [binary, *hss.split()], work):
        time.sleep(1)
        with Process(0, [binary, "serve", "--config", "node.toml"], work) as server:
            time.sleep(1)
            spent, printed = server.cost_of([binary, *load.split()], TIMEOUT)
    require(json.loads(printed)["succeeded"] == COUNT, printed)
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=RELEASE_BINARY)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rounds = [(nginx(Path(folder)), product(Path(folder), args.binary.resolve())) for _ in range(ROUNDS)]
    floor, ours = (statistics.median(column) * 1e6 / COUNT for column in zip(*rounds, strict=True))
    if args.json:
        print(json.dumps({"nginx_us": floor, "product_us": ours}))
    else:
        print(f"CPU us for a connection and two exchanges: nginx {floor:.0f}, product {ours:.0f} ({ours / floor:.1f}x)")


if __name__ == "__main__":
    main()
