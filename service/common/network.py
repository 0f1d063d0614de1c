"""The way to another host: whose certificates are trusted, which proxy is used, and why it could not be reached."""

import asyncio
import errno
import os
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from ipaddress import ip_address, ip_network
from pathlib import Path
from urllib.request import getproxies

import certifi
import httpx
import truststore

from service.settings import LOOPBACK

DEFAULT_PORTS = {"http": 80, "https": 443}
_UNKNOWN_AUTHORITY = (2, 18, 19, 20, 21)  # these and the next are OpenSSL's X509_V_ERR_ numbers
_CERTIFICATE_FAULTS = {
    9: "is not valid yet; check this server's clock",
    10: "has expired",
    **dict.fromkeys((62, 64), "is for another host name"),
}


class UnreachableError(Exception):
    """Its message is the cause, as a clause. It never quotes the proxy's address, which may hold a password."""


@asynccontextmanager
async def client_for(address: httpx.URL) -> AsyncIterator[httpx.AsyncClient]:
    """It has no time limit: one for each read would never end a reply that trickles, so the caller sets its own."""
    # Plain HTTP goes only to this machine, and must not depend on the certificate variables.
    is_plain = address.scheme == "http"
    trusted = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if is_plain else await asyncio.to_thread(_authorities)
    variable, proxy = _proxy_for(address)
    try:
        transport = httpx.AsyncHTTPTransport(trusted, proxy=_read_proxy(proxy, trusted) if proxy else None)
    except (httpx.InvalidURL, ValueError):
        raise UnreachableError(f"{variable} is not an address such as http://proxy.example.org:3128") from None
    except ImportError:
        raise UnreachableError(f"{variable} names a SOCKS proxy, which needs the package socksio") from None
    try:
        async with httpx.AsyncClient(
            transport=transport, timeout=None, trust_env=False, headers={"Accept-Encoding": "identity"}
        ) as client:
            yield client
    except (httpx.HTTPError, ssl.SSLError) as error:
        raise UnreachableError(_cause(error, variable)) from None


def route_to(address: httpx.URL) -> str:
    """To end a sentence about a call that had no answer."""
    variable, _ = _proxy_for(address)
    return f", through the proxy in {variable}" if variable else ""


def _authorities() -> ssl.SSLContext:
    """The system's, and those in the variables. With neither set, the public ones too, for a system that has none."""
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    file, folders = os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR")
    if folders:
        context.load_verify_locations(capath=folders)
    if file:
        try:
            context.load_verify_locations(file)
        except ssl.SSLError:
            raise UnreachableError("the file in SSL_CERT_FILE holds no certificate in PEM format") from None
        except OSError as error:
            raise UnreachableError(f"the file in SSL_CERT_FILE cannot be read ({error.strerror})") from None
    elif not folders:
        context.load_verify_locations(certifi.where())
    return context


def _proxy_for(address: httpx.URL) -> tuple[str, str]:
    """The variable that names it, and its value. Both are empty for a direct call."""
    proxies = getproxies()
    if address.host in LOOPBACK or any(_covers(each.strip(), address) for each in proxies.get("no", "").split(",")):
        return "", ""
    return next(((f"{name.upper()}_PROXY", proxies[name]) for name in ("https", "all") if proxies.get(name)), ("", ""))


def _covers(entry: str, address: httpx.URL) -> bool:
    """Whether an entry of NO_PROXY does. httpx's own reading ignores IPv4 networks, and fails on IPv6 ones."""
    try:
        return ip_address(address.host) in ip_network(entry.strip("[]"), strict=False)
    except ValueError:
        name = entry.lower().rpartition("://")[2].lstrip("*.")
        forms = (address.host, f"{address.host}:{address.port or DEFAULT_PORTS[address.scheme]}")
        return entry == "*" or (bool(name) and any(f".{each}".endswith(f".{name}") for each in forms))


def _read_proxy(text: str, trusted: ssl.SSLContext) -> httpx.Proxy:
    address = httpx.URL(text.strip() if "://" in text else f"http://{text.strip()}")
    if not address.host or "%" in address.host or not 0 <= (address.port or 0) <= 65535:
        raise ValueError
    return httpx.Proxy(address, ssl_context=trusted if address.scheme == "https" else None)


def _cause(error: Exception, proxy_variable: str) -> str:
    peer = f"the proxy in {proxy_variable}" if proxy_variable else "it"
    if isinstance(error, httpx.ProxyError):
        status = str(error)[:3]  # the rest is the proxy's own words
        if status == "407":
            return f"{peer} asks for a user name and password, or refuses those given (407)"
        answer = f" ({status})" if status.isdecimal() else ""
        return f"{peer} would not connect to it{answer}; allow the host there, or add it to NO_PROXY"
    for each in _chain(error):
        if isinstance(each, ssl.SSLCertVerificationError):
            return f"its certificate {_certificate_fault(each)}"
        if isinstance(each, socket.gaierror):
            return f"DNS has no address for {peer}"
        if isinstance(each, ConnectionRefusedError):
            return f"{peer} refused the connection; check the port, and that it is running"
        if isinstance(each, OSError) and each.errno in (errno.ENETUNREACH, errno.EHOSTUNREACH):
            return f"there is no route to {peer}; check the firewall and HTTPS_PROXY"
        if type(each) is ssl.SSLError:
            return f"no TLS connection could be agreed ({each.reason}); check that the port serves HTTPS"
    through = f", through {peer}" if proxy_variable else ""
    return f"the connection ended without a whole reply{through} ({type(error).__name__})"


def _certificate_fault(error: ssl.SSLCertVerificationError) -> str:
    code = getattr(error, "verify_code", None)
    if code not in _UNKNOWN_AUTHORITY:
        return _CERTIFICATE_FAULTS.get(code or 0, f"is not accepted ({getattr(error, 'verify_message', error)})")
    fault = "is from an authority that this server does not trust"
    folders = [Path(each) for each in os.environ.get("SSL_CERT_DIR", "").split(os.pathsep) if each]
    links = [link for each in folders for link in each.glob("????????.[0-9]")]
    if folders and not links:
        return f"{fault}, and SSL_CERT_DIR is not a folder of certificates that `openssl rehash` has prepared"
    if not all(map(os.path.exists, links)):
        return f"{fault}, and SSL_CERT_DIR has links to files that are not there; in a container, use SSL_CERT_FILE"
    return f"{fault}; add that authority to the system's store, or to the file in SSL_CERT_FILE"


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """The error and all that led to it. A host with several addresses gives a group."""
    while error is not None:
        yield error
        for each in error.exceptions if isinstance(error, BaseExceptionGroup) else ():
            yield from _chain(each)
        error = error.__cause__ or error.__context__
