"""Where the broker is, and how to prove who we are to it."""

import os
import ssl
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

from ..errors import InputError
from .config import Config

PASSWORD_VARIABLE = "RINGCAST_BROKER_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class BrokerAddress:
    protocol: str
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        try:
            parts = urlsplit(url.strip() if "://" in url else f"mqtt://{url.strip()}")
            port = _PORTS[parts.scheme] if parts.port is None else parts.port
            host = parts.hostname or ""
            host.encode("idna")
            if host and port and parts.path in ("", "/") and not (parts.query or parts.fragment):
                username, password = (v and unquote(v) for v in (parts.username, parts.password))
                return cls(parts.scheme, host, port, username, password)
        except (ValueError, KeyError):
            pass
        # The URL may hold a password, so it is not repeated.
        raise InputError("the broker's URL must look like mqtt://HOST:PORT or mqtts://HOST:PORT")

    def __str__(self) -> str:
        return f"{self.protocol}://{url_host(self.host)}:{self.port}"


def url_host(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def broker_address(config: Config, override: str | None) -> BrokerAddress:
    table = config.settings.broker
    given = BrokerAddress.parse(override or table.url)
    username = given.username or table.username
    password = given.password or table.password or os.environ.get(PASSWORD_VARIABLE)
    return BrokerAddress(given.protocol, given.host, given.port, username, password)


def broker_tls(config: Config) -> ssl.SSLContext:
    """Checks the broker's certificate and host name, against a private CA if one is named."""
    table = config.settings.broker
    name = table.ca
    try:
        context = ssl.create_default_context(cafile=config.beside(name) if name else None)
        if name := table.certificate:
            key = config.beside(table.key) if table.key else None
            context.load_cert_chain(config.beside(name), key, password="")
    except OSError as error:
        raise InputError(f"{config.path}: cannot load {name}: {error.strerror}") from None
    return context
