#!/usr/bin/env python3
"""Times `bsf-node decode` beside tshark, on a capture of pushes that the lab makes on loopback.

Exits with 1 unless decode takes at most a tenth of tshark's CPU time, in under 100 MB. Needs Linux and tshark.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from harness import Process, free_port

MB = 1_000_000
SUBSCRIBERS = 10_000
PUSHES_A_ROUND = 5_000
# What a line of decode's summary holds.
FIELDS = [
    "frame.number",
    "frame.time_epoch",
    "ip.src",
    "tcp.srcport",
    "ip.dst",
    "tcp.dstport",
    "diameter.cmd.code",
    "diameter.flags.request",
    "diameter.Result-Code",
    "diameter.Experimental-Result-Code",
    "diameter.Origin-Host",
    "diameter.User-Name",
    "diameter.UE-Id",
    "diameter.answer_to",
    "diameter.resp_time",
]


class Cost(NamedTuple):
    cpu: float
    wall: float
    memory: int
    lines: int


def record(node: str, folder: Path, size: int) -> Path:
    """Both sides of a BSF, until the file has `size` octets."""
    subprocess.run([node, "init"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    bsf, hss, capture = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}", folder / "pushes.pcap"
    config = (folder / "bsf.toml").read_text().split("[ub]")[0]
    (folder / "bsf.toml").write_text(config.replace("127.0.0.1:3868", bsf).replace("127.0.0.1:3869", hss))
    rows = (f"00101{n:010},{n:032x},{n:032x},sip:{n}@home.example\n" for n in range(SUBSCRIBERS))
    (folder / "many.csv").write_text("impi,k,opc,public_ids\n" + "".join(rows))
    load = (
        f"load zpn --to tcp://{bsf} --host naf.home.example --naf push.home.example --gsid 1 "
        f"--ue 001010000000000 --ues {SUBSCRIBERS} --requests {PUSHES_A_ROUND}"
    )
    logging = ["env", "RUST_LOG=info", node]
    serve_hss = f"hss --listen tcp://{hss} --host hss.home.example --subscribers many.csv"
    with (
        Process(None, [*logging, *serve_hss.split()], folder),
        Process(None, [*logging, "serve", "--config", "bsf.toml", "--pcap", capture], folder),
    ):
        deadline = time.monotonic() + 30
        while (log := (folder / "log").read_text()).count("peer connected") < 2:
            if time.monotonic() > deadline:
                sys.exit(f"the lab did not start:\n{log}")
            time.sleep(0.1)
        while capture.stat().st_size < size:
            if (done := subprocess.run([node, *load.split()], check=False, capture_output=True, text=True)).returncode:
                sys.exit(f"the pushes failed:\n{done.stdout}{done.stderr}{(folder / 'log').read_text()}")
    return capture


def measure(command: list[str], output: Path) -> Cost:
    started = time.monotonic()
    with open(output, "wb") as sink:
        process = subprocess.Popen(command, stdout=sink, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    wall, process.returncode = time.monotonic() - started, os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} exited with {process.returncode}")
    with open(output, "rb") as shown:
        # The peak counts what this script held when it forked, so it is an upper bound.
        return Cost(usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss * 1024, sum(1 for _ in shown))


def report(name: str, command: list[str], runs: int, output: Path) -> Cost:
    costs = [measure(command, output) for _ in range(runs)]
    cpu, wall = statistics.median(cost.cpu for cost in costs), statistics.median(cost.wall for cost in costs)
    cost = Cost(cpu, wall, max(cost.memory for cost in costs), costs[0].lines)
    print(f"{name:<16} {cpu:7.2f} s CPU {wall:7.2f} s elapsed {cost.memory / MB:6.0f} MB {cost.lines:>10,} lines")
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", help="a release build of bsf-node")
    parser.add_argument("--megabytes", type=int, default=200, help="the size of the capture (default: 200)")
    args = parser.parse_args()
    for program in (args.binary, "tshark"):
        if not shutil.which(program):
            parser.error(f"cannot find {program}")
    node = os.path.abspath(shutil.which(args.binary) or "")
    with tempfile.TemporaryDirectory() as name:
        capture, output = record(node, Path(name), args.megabytes * MB), Path(name, "output")
        print(f"{capture.stat().st_size / MB:.0f} MB; the median of 5 runs of decode, and one run of tshark")
        ours, *_ = (
            report(" ".join(["decode", *options]), [node, "decode", str(capture), *options], 5, output)
            for options in ([], ["--verify"], ["--json"], ["--tree"])
        )
        tshark = ["tshark", "-n", "-r", str(capture), "-Y", "diameter", "-T", "fields", *(f"-e{f}" for f in FIELDS)]
        theirs = report("tshark", tshark, 1, output)
    if ours.lines != theirs.lines:
        sys.exit("the two did not find the same number of messages")
    print(f"decode takes 1/{theirs.cpu / ours.cpu:.0f} of tshark's CPU time")
    sys.exit(theirs.cpu < 10 * ours.cpu or ours.memory >= 100 * MB)


if __name__ == "__main__":
    main()
