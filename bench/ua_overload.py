#!/usr/bin/env python3
"""Offers the NAF twice what it can serve, in the setting of ua.py, while a Diameter peer asks for 100 pushes a second.

Busy loops leave the node a tenth of its CPU, so that this script can offer that much. The rule: of five floods, the
median keeps 80% of the peak just before it, memory grows by under a tenth, and the peer is wholly served. A request
that finds all 900 of the flood's connections busy is not sent. Needs Debian's nginx-light. Exits with 1 on a miss.
"""

import argparse
import itertools
import json
import os
import selectors
import socket
import statistics
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from harness import RELEASE_BINARY, Process, require
from lab import require_all_served
from ua import IMSI, Scene, is_whole, nonces, scene, sign

FLOOD, SECONDS = 900, 6


def offer(stage: Scene, connections: int, rate: float) -> Counter[int]:
    """The statuses that came within SECONDS."""
    statuses: Counter[int] = Counter()
    with ExitStack() as stack:
        selector, idle = stack.enter_context(selectors.DefaultSelector()), []
        for nonce in nonces(stage.ua, connections):
            link = stack.enter_context(socket.create_connection(("127.0.0.1", stage.ua)))
            idle.append((link, nonce, itertools.count(1), bytearray()))
            selector.register(link, selectors.EVENT_READ, idle[-1])
        start, due = time.monotonic(), 0
        while (elapsed := time.monotonic() - start) < SECONDS:
            wanted = int(elapsed * rate) - due
            due += wanted
            for _ in range(min(wanted, len(idle))):
                link, nonce, counts, _answer = idle.pop()
                link.sendall(sign(stage.btid, stage.password, nonce, next(counts)))
            for key, _events in selector.select(0.001):
                link, _nonce, _counts, answer = key.data
                answer += (piece := link.recv(4096))
                require(piece, "an open connection")
                if is_whole(answer):
                    statuses[int(answer[9:12])] += 1
                    answer.clear()
                    idle.append(key.data)
    return statuses


def flood_round(stage: Scene, binary: Path, work: Path) -> tuple[float, float]:
    peak = offer(stage, 128, 1e9)[200] / SECONDS
    pushes = f"load zpn --to tcp://127.0.0.1:{stage.zpn} --host naf.home.example --naf push.home.example --ue {IMSI}"
    with Process(1, [binary, *f"{pushes} --rate 100 --duration {SECONDS}s --json".split()], work) as peer:
        statuses = offer(stage, FLOOD, 2 * peak)
        memory, beside = stage.node.megabytes(), json.loads(peer.output(30))
    kept = statuses[200] / SECONDS / peak
    print(
        f"ua: peak {peak:.0f} /s, kept {kept:.0%}, {memory:.0f} MB, results {dict(statuses)};"
        f" p99 of a Diameter peer {beside['latency_ms']['p99']:.0f} ms",
        flush=True,
    )
    require_all_served(beside)
    return kept, memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=RELEASE_BINARY)
    binary = parser.parse_args().binary.resolve()
    os.sched_setaffinity(0, {1})
    with tempfile.TemporaryDirectory() as folder, scene(Path(folder), binary) as stage, ExitStack() as loops:
        for _ in range(9):
            loops.enter_context(Process(0, ["sh", "-c", "while :; do :; done"], Path(folder)))
        kept, memory = zip(*(flood_round(stage, binary, Path(folder)) for _ in range(5)), strict=True)
    print(f"ua: median {statistics.median(kept):.0%} of the peak")
    require(statistics.median(kept) >= 0.8, "80% of the peak")
    require(max(memory[2:]) <= 1.1 * max(memory[:2]), "flat memory")


if __name__ == "__main__":
    main()
