"""Judges HTTP exchanges with openapi-core, against 3GPP's OpenAPI files."""

import json
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import parse_qsl

from openapi_core import Config, OpenAPI
from openapi_core.deserializing.media_types.util import json_loads
from openapi_core.exceptions import OpenAPIError
from openapi_core.testing import MockRequest, MockResponse

FILES = {
    "nbsp-gba": "TS29309_Nbsp_GBA.yaml",
    "nhss-gba-sdm": "TS29562_Nhss_gbaSDM.yaml",
    "nhss-gba-ueau": "TS29562_Nhss_gbaUEAU.yaml",
    "nnrf-disc": "TS29510_Nnrf_NFDiscovery.yaml",
    "nnrf-nfm": "TS29510_Nnrf_NFManagement.yaml",
    "nudm-ueau": "TS29503_Nudm_UEAU.yaml",
    "oauth2": "TS29510_Nnrf_AccessToken.yaml",
}

REFERENCE = re.compile(r"(TS\w+\.yaml)#/components/schemas/([\w-]+)")
# N65 takes this type from a file that a set for GBA may lack. The stand-in is stricter than the original.
STAND_INS = {"ImsUeId": {"type": "string", "pattern": "^(impi-|impu-sip:|impu-tel:).+$"}}
NO_VALUE = {"type": "string", "not": {}}


@dataclass(frozen=True)
class Exchange:
    """A request and its response."""

    method: str
    target: str
    request_headers: dict[str, str]
    request_body: bytes
    status: int
    response_headers: dict[str, str]
    response_body: bytes

    @property
    def service(self) -> str:
        """The first segment of the path."""
        return self.target.split("/")[1]


class Contract:
    """The OpenAPI files of every service that the program offers or calls."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        """Read the files of `folder`, through a copy in `scratch`."""
        copy = shutil.copytree(folder, scratch / "openapi", copy_function=shutil.copyfile)
        copy.chmod(0o700)
        _stand_in_for_missing_files(copy)
        config = Config(
            # Checking the files themselves would follow their references into services that GBA never uses.
            spec_validator_cls=None,
            extra_media_type_deserializers={
                "application/problem+json": json_loads,
                "application/json-patch+json": json_loads,
            },
        )
        self._apis = {service: OpenAPI.from_file_path(str(copy / name), config) for service, name in FILES.items()}

    def request_fault(self, exchange: Exchange) -> str | None:
        """Say what is wrong with the request, if anything is."""
        try:
            self._apis[exchange.service].validate_request(_request(exchange))
        except OpenAPIError as error:
            return _explain(error)
        return None

    def response_fault(self, exchange: Exchange) -> str | None:
        """Say what is wrong with the response, if anything is."""
        headers = exchange.response_headers
        response = MockResponse(exchange.response_body, exchange.status, headers, headers.get("content-type", ""))
        try:
            self._apis[exchange.service].validate_response(_request(exchange), response)
        except OpenAPIError as error:
            return _explain(error)
        return None


def _stand_in_for_missing_files(folder: Path) -> None:
    """Let every reference resolve. A type that is not at hand takes no value, so nothing passes unjudged."""
    wanted = {found for file in folder.glob("*.yaml") for found in REFERENCE.findall(file.read_text("utf-8"))}
    for missing in {file for file, _ in wanted if not (folder / file).exists()}:
        schemas = {name: STAND_INS.get(name, NO_VALUE) for file, name in wanted if file == missing}
        (folder / missing).write_text(json.dumps({"components": {"schemas": schemas}}))


def _request(exchange: Exchange) -> MockRequest:
    path, _, query = exchange.target.partition("?")
    return MockRequest(
        "https://example.com",
        exchange.method,
        # openapi-core decodes nothing, and must not see a decoded slash as the end of a segment.
        path.replace("%3A", ":"),
        args=dict(parse_qsl(query)),
        headers=exchange.request_headers,
        data=exchange.request_body,
        content_type=exchange.request_headers.get("content-type", ""),
    )


def _explain(error: BaseException) -> str:
    cause = f": {_explain(error.__cause__)}" if error.__cause__ else ""
    return f"{str(error)[:300]}{cause}"
