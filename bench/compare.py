#!/usr/bin/env python3
"""Measures the product beside freeDiameter, Erlang/OTP and a bare byte pipe, in one run, on loopback.

The node under test has CPU 0 to itself, and the rig, which is both the load and the far end, has CPU 1. The figure
to compare is the node's CPU time for each answer. Needs rustc, Python's `cryptography`, and Debian's freediameterd,
erlang-diameter, erlang-dev and openssl. Run it under bench/isolated, since freeDiameter listens on every address.
"""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import samples
from harness import RELEASE_BINARY, Command, Process, free_port, require

# Prepares a node in a folder, to listen on one port and call another, and returns its command.
Node = Callable[[Path, int, int], Command]
Row = dict[str, float]

HERE = Path(__file__).resolve().parent
LOADS = {"busy": (4, 64), "lone": (1, 1)}  # connections, and requests in flight on each
NAFS = [f"naf{number}.home.example" for number in range(4)]


def pipe(work: Path, port: int, far: int) -> Command:
    return [work / "rig", "pipe", port, far]


def freediameter(work: Path, port: int, far: int) -> Command:
    certify = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=node.mid.example -keyout fd.key -out fd.pem"
    subprocess.run(certify.split(), cwd=work, check=True, capture_output=True)
    text = f"""
        Identity = "node.mid.example"; Realm = "mid.example";
        ListenOn = "127.0.0.1"; Port = {port}; SecPort = 0; No_SCTP; No_IPv6;
        TLS_Cred = "fd.pem", "fd.key"; TLS_CA = "fd.pem"; TLS_DH_Bits = 1024;
    """
    for host, to in [("hss.far.example", far), *((naf, free_port()) for naf in NAFS)]:
        text += f'ConnectPeer = "{host}" {{ ConnectTo = "127.0.0.1"; Port = {to}; No_TLS; }};\n'
    (work / "fd.conf").write_text(text)
    return ["freeDiameterd", "-q", "-q", "-q", "-c", work / "fd.conf"]


def otp(mode: str, work: Path, port: int, far: int) -> Command:
    if not (work / "baseline.beam").exists():
        compiler = next(Path("/usr/lib/erlang/lib").glob("diameter*/bin/diameterc"))
        for name in ("gba_avps", "gba_zh", "gba_zpn"):
            subprocess.run([compiler, "-i", ".", HERE / f"otp/{name}.dia"], cwd=work, check=True)
            subprocess.run(["erlc", f"{name}.erl"], cwd=work, check=True)
        subprocess.run(["erlc", HERE / "otp/baseline.erl"], cwd=work, check=True)
    one_scheduler_that_never_spins = ["+S", "1", "+sbwt", "none", "+sbwtdcpu", "none", "+sbwtdio", "none"]
    return [
        "erl",
        "-noshell",
        *one_scheduler_that_never_spins,
        "-pa",
        work,
        "-run",
        "baseline",
        "main",
        mode,
        port,
        far,
    ]


def product(binary: Path, mode: str, work: Path, port: int, far: int) -> Command:
    realm, role = {
        "bsf": ("far.example", "[bsf]\nhss_realm = 'far.example'"),
        "proxy": ("mid.example", "[proxy]\nallow_cleartext = true"),
    }[mode]
    text = f"""
        [node]
        host = 'node.mid.example'
        realm = '{realm}'
        listen = ['tcp://127.0.0.1:{port}']
        {role}
        [[peer]]
        host = 'hss.far.example'
        connect = 'tcp://127.0.0.1:{far}'
        [[route]]
        realm = 'far.example'
        peers = ['hss.far.example']
    """
    for naf in NAFS:
        text += f"[[peer]]\nhost = '{naf}'\nfrom = ['127.0.0.1']\n"
        text += f"[[naf]]\nhost = '{naf}'\nfqdns = ['push.home.example']\npush = true\ngsids = [1]\n"
    (work / "node.toml").write_text(text)
    return [binary, "serve", "--config", "node.toml"]


def all_nodes(binary: Path, baseline: Path | None) -> dict[str, Node]:
    nodes: dict[str, Node] = {"byte-pipe": pipe, "freediameter-relay": freediameter}
    nodes |= {f"otp-{mode}": partial(otp, mode) for mode in ("relay", "bsf")}
    for name, build in (("product", binary), ("baseline", baseline)):
        if build:
            nodes |= {f"{name}-{mode}": partial(product, build.resolve(), mode) for mode in ("proxy", "bsf")}
    return nodes


def build_rig(work: Path) -> None:
    subprocess.run(["rustc", "-O", "--edition", "2024", HERE / "rig.rs", "-o", work / "rig"], check=True)


def read_tally(printed: str) -> Row:
    """What the rig's load printed, if every request succeeded."""
    tally: Row = json.loads(printed)
    require(tally["ok"] and not tally["failed"] and not tally["lost"], tally)
    return tally


def measure(name: str, prepare: Node, load: str, seconds: int, work: Path) -> Row:
    port, far, rig = free_port(), free_port(), work / "rig"
    with Process(1, [rig, "serve", far], work), Process(0, prepare(work, port, far), work) as node:
        time.sleep(5 if name.startswith(("freediameter", "otp")) else 1)
        spent, printed = node.cost_of([rig, "load", port, *LOADS[load], seconds, "samples"], seconds + 30)
        peak = node.megabytes("VmHWM")
    tally = read_tally(printed)
    if name.endswith("bsf"):
        samples.verify(work / "samples")
    return {
        "per_second": tally["ok"] / seconds,
        "cpu_us": spent * 1e6 / tally["ok"],
        "p50_us": tally["p50_us"],
        "p99_us": tally["p99_us"],
        "peak_mb": peak,
    }


def print_table(rows: dict[str, Row]) -> None:
    print(f"{'':26}{'answers/s':>11}{'CPU us each':>13}{'p50 us':>9}{'p99 us':>9}{'peak MB':>9}")
    for name, row in rows.items():
        print(f"{name:26}" + "{per_second:11.0f}{cpu_us:13.2f}{p50_us:9.0f}{p99_us:9.0f}{peak_mb:9.1f}".format_map(row))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=RELEASE_BINARY)
    parser.add_argument("--baseline", type=Path, help="another build of the product, to measure in the same run")
    parser.add_argument("--seconds", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", metavar="NAME,...", help="measure only these nodes")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    nodes = all_nodes(args.binary, args.baseline)
    names = args.only.split(",") if args.only else list(nodes)
    if not set(names) <= set(nodes):
        parser.error(f"--only takes {', '.join(nodes)}")
    runs: dict[str, list[Row]] = {}
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        build_rig(work)
        for _ in range(args.rounds):
            for load in LOADS:
                for name in names:
                    runs.setdefault(f"{load} {name}", []).append(measure(name, nodes[name], load, args.seconds, work))
    medians = {
        name: {key: statistics.median(row[key] for row in rows) for key in rows[0]} for name, rows in runs.items()
    }
    if args.json:
        print(json.dumps(medians))
    else:
        print_table(medians)


if __name__ == "__main__":
    main()
