"""A test HLR behind signalling gateways. pycrate reads and writes its M3UA, SCCP, TCAP and MAP."""

import selectors
import socket
import struct
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from pycrate_asn1dir import TCAP_MAP  # type: ignore[import-untyped]
from pycrate_mobile import SCCP, SIGTRAN  # type: ignore[import-untyped]

Value = dict[str, Any]
Message = tuple[str, Value]

TCAP = TCAP_MAP.GLOBAL.MOD["TCAP-MAP-Messages"]["TCAP-MAP-Message"]
ROUTING_CONTEXT = 20
# Classes and types, and then tags (RFC 4666).
DATA, ASP_UP, ASP_UP_ACK, ASP_ACTIVE, ASP_ACTIVE_ACK = (1, 1), (3, 1), (3, 4), (4, 1), (4, 3)
CONTEXT_TAG, DATA_TAG = 6, 0x210
# <linux/sctp.h>
SCTP_SNDINFO, SCTP_NODELAY = 2, 3

# Test set 1 of 3GPP TS 35.208.
K, OPC = "465b5ce8b199b49faa5f0a2ee238a6bc", "cd63cb71954a9f4e48a5994e37a02baf"
QUINTUPLET = {
    "rand": bytes.fromhex("23553cbe9637a89d218ae64dae47bf35"),
    "xres": bytes.fromhex("a54211d5e3ba50bf"),
    "ck": bytes.fromhex("b40ba9a3c58b2a05bbf0d987b21bf8cb"),
    "ik": bytes.fromhex("f769bcd751044604127672711c6d3441"),
    "autn": bytes.fromhex("55f328b43577b9b94a9ffac354dfafb3"),
}
TRIPLET = {"rand": QUINTUPLET["rand"], "sres": bytes(4), "kc": bytes(8)}

# The subscribers, each of whom is answered in another way.
PLAIN, IN_PARTS, IN_SEGMENTS, SIM, FAILING, ABORTED, UNKNOWN = (f"00101000000000{n}" for n in range(1, 8))
MSISDN = "15550100001"


@dataclass(frozen=True)
class Request:
    """What a Begin held."""

    gateway: int
    called: Any
    context: tuple[int, ...]
    argument: Any


def digits(tbcd: bytes) -> str:
    return tbcd[::-1].hex()[::-1].rstrip("f")


def tbcd(number: str) -> bytes:
    return bytes.fromhex((number + "f" * (len(number) % 2))[::-1])[::-1]


def answers(begin: Value) -> list[Message]:
    """The TCAP messages that answer a Begin."""
    request = begin["dialoguePortion"]["encoding"][1][1][1]
    response = {**request, "result": 0, "result-source-diagnostic": ("dialogue-service-user", 0)}
    encoding = ("single-ASN1-type", ("DialoguePDU", ("dialogueResponse", response)))
    accepted = {"dtid": begin["otid"], "dialoguePortion": {**begin["dialoguePortion"], "encoding": encoding}}
    invoke = begin["components"][0][1][1]
    invoke_id = {"invokeId": invoke["invokeId"]}

    def result(value: tuple[str, Any]) -> Value:
        return {**invoke_id, "result": {"opcode": invoke["opcode"], "result": value}}

    def vectors(kind: str, vector: Value) -> Value:
        return result(("SendAuthenticationInfoRes", {"authenticationSetList": (kind, [vector])}))

    def end(kind: str, component: Value, start: Value = accepted) -> Message:
        return "end", {**start, "components": [("basicROS", (kind, component))]}

    kind, argument = invoke["argument"]
    if kind == "ISDN-AddressString" and digits(argument[1:]) == MSISDN:
        return [end("returnResult", result(("IMSI", tbcd(PLAIN))))]
    imsi = digits(argument["imsi"]) if kind == "SendAuthenticationInfoArg" else UNKNOWN
    if imsi in (PLAIN, IN_SEGMENTS):
        return [end("returnResult", vectors("quintupletList", QUINTUPLET))]
    if imsi == IN_PARTS:
        open_end = {"otid": b"\x01", "dtid": begin["otid"]}
        part = ("returnResultNotLast", vectors("quintupletList", QUINTUPLET))
        last = end("returnResult", invoke_id, {"dtid": begin["otid"]})
        return [("continue", {**accepted, **open_end}), ("continue", {**open_end, "components": [part]}), last]
    if imsi == SIM:
        return [end("returnResult", vectors("tripletList", TRIPLET))]
    if imsi == ABORTED:
        return [("abort", {"dtid": begin["otid"], "reason": ("p-abortCause", 4)})]
    return [end("returnError", {**invoke_id, "errcode": ("local", 34 if imsi == FAILING else 1)})]


def unitdata(request: Any, data: bytes, in_segments: bool) -> Iterator[bytes]:
    """The SCCP messages that carry `data` back to the sender of `request`."""
    parts = [data[start : start + 60] for start in range(0, len(data), 60)] if in_segments else [data]
    for index, part in enumerate(parts):
        message = SCCP.SCCPExtUnitData(val={"HopCounter": 15}) if in_segments else SCCP.SCCPUnitData()
        message["ProtocolClass"]["Class"].set_val(1)
        message["CalledPartyAddr"].from_bytes(request["CallingPartyAddr"].to_bytes())
        message["CallingPartyAddr"].from_bytes(request["CalledPartyAddr"].to_bytes())
        message["Data"]["Value"].set_val(part)
        if in_segments:
            for option in (message["Opt"]["Segmentation"], message["Opt"]["EOO"]):
                option.set_trans(False)
            segment = {"F": int(index == 0), "C": 1, "RemainingSeg": len(parts) - 1 - index, "SegmentLocalRef": 7}
            message["Opt"]["Segmentation"][2].set_val(segment)
        yield message.to_bytes()


class Association:
    """An active application server process at one gateway."""

    def __init__(self, own: str, gateway: tuple[str, int]) -> None:
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP)
        self.socket.setsockopt(socket.IPPROTO_SCTP, SCTP_NODELAY, 1)
        self.socket.settimeout(60)
        self.socket.bind((own, 0))
        self.socket.connect(gateway)
        for request, acknowledgement in (ASP_UP, ASP_UP_ACK), (ASP_ACTIVE, ASP_ACTIVE_ACK):
            self.send(request)
            while self.receive()[0] != acknowledgement:
                pass

    def send(self, kind: tuple[int, int], data: bytes = b"") -> None:
        context = [] if kind == ASP_UP else [{"Tag": CONTEXT_TAG, "Val": ROUTING_CONTEXT.to_bytes(4, "big")}]
        parameters = context + ([{"Tag": DATA_TAG, "Val": data}] if data else [])
        message = SIGTRAN.SIGTRAN(val={"Header": {"Class": kind[0], "Type": kind[1]}, "Params": parameters})
        stream_and_protocol = struct.pack("=HHIII", int(kind == DATA), 0, socket.htonl(3), 0, 0)
        self.socket.sendmsg([message.to_bytes()], [(socket.IPPROTO_SCTP, SCTP_SNDINFO, stream_and_protocol)])

    def receive(self) -> tuple[tuple[int, int], dict[int, bytes]]:
        if not (octets := self.socket.recv(8192)):
            raise ConnectionResetError
        message = SIGTRAN.SIGTRAN()
        message.from_bytes(octets)
        kind = message["Header"]["Class"].get_val(), message["Header"]["Type"].get_val()
        return kind, {parameter["Tag"].get_val(): parameter["Val"].get_val() for parameter in message["Params"]}


class Hlr:
    """Answers through each gateway in turn, as an HLR may: not always through the one that brought the request."""

    def __init__(self, own: str, gateways: list[tuple[str, int]]) -> None:
        self.associations = [Association(own, gateway) for gateway in gateways]
        self.requests: list[Request] = []
        self.on_request: Callable[[Request], None] = lambda _: None
        self.selector = selectors.DefaultSelector()
        for number, association in enumerate(self.associations):
            self.selector.register(association.socket, selectors.EVENT_READ, (number, association))

    def serve_until(self, what: str, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + 300
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited in vain for {what}")
            for key, _ in self.selector.select(0.2):
                number, association = key.data
                try:
                    kind, parameters = association.receive()
                except ConnectionError:
                    self.leave(association)
                    continue
                if kind == DATA:
                    self.answer(number, parameters[DATA_TAG])

    def leave(self, association: Association) -> None:
        self.selector.unregister(association.socket)
        self.associations.remove(association)
        association.socket.close()

    def answer(self, gateway: int, transfer: bytes) -> None:
        request, error = SCCP.parse_SCCP(transfer[12:])
        if error:
            raise ValueError(f"pycrate cannot read the SCCP in {transfer.hex()}")
        TCAP.from_ber(request["Data"]["Value"].get_val())
        kind, begin = TCAP.get_val()
        if kind != "begin":
            return
        context = begin["dialoguePortion"]["encoding"][1][1][1]["application-context-name"]
        argument = begin["components"][0][1][1]["argument"][1]
        self.requests.append(Request(gateway, request["CalledPartyAddr"]["Value"], context, argument))
        self.on_request(self.requests[-1])
        in_segments = isinstance(argument, dict) and digits(argument["imsi"]) == IN_SEGMENTS
        label = transfer[4:8] + transfer[:4] + transfer[8:12]
        way_back = self.associations[len(self.requests) // 2 % len(self.associations)]
        for answer in answers(begin):
            TCAP.set_val(answer)
            for message in unitdata(request, TCAP.to_ber(), in_segments):
                try:
                    way_back.send(DATA, label + message)
                except ConnectionError:
                    return
