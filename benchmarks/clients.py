"""Concurrent HTTP clients that cost little, so that the server is what is measured."""

import asyncio
import itertools
import re
import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

CLIENTS = 16
_LENGTH = re.compile(rb"content-length: (\d+)")


@dataclass(frozen=True)
class Rate:
    per_second: float
    p99_ms: float


def get_rate(port: int, paths: Sequence[str], token: str, seconds: float) -> Rate:
    """Each client sends its next request when it has its reply. They take the paths in turn."""
    lines = "GET {} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {}\r\n\r\n"
    requests = itertools.cycle([lines.format(path, token).encode() for path in paths])

    async def everyone() -> list[list[float]]:
        deadline = time.perf_counter() + seconds
        return await asyncio.gather(*(_client(port, requests, deadline) for _ in range(CLIENTS)))

    times = [each for client in asyncio.run(everyone()) for each in client]
    return Rate(len(times) / seconds, 1000 * statistics.quantiles(times, n=100)[-1])


async def _client(port: int, requests: Iterator[bytes], deadline: float) -> list[float]:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    times = []
    while (started := time.perf_counter()) < deadline:
        writer.write(next(requests))
        head = await reader.readuntil(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200"), head
        await reader.readexactly(int(_LENGTH.findall(head)[0]))
        times.append(time.perf_counter() - started)
    writer.close()
    return times
