"""Zarr stores on a `Location`. This module is slow to import."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.storage import LocalStore, WrapperStore

from tvideo.storage.fence import Fence
from tvideo.storage.location import REQUESTS_AT_ONCE, Location

# Requests have their own pool, because the size of asyncio's depends on the number of cores.
_REQUESTS = ThreadPoolExecutor(REQUESTS_AT_ONCE, "tvideo-request")


def zarr_store(location: Location, *, read_only: bool) -> Store:
    if location.is_local:
        return LocalStore(location.path, read_only=read_only)
    return RemoteStore(location, read_only=read_only)


async def _in_thread(request: Any, *arguments: Any) -> Any:
    return await asyncio.get_running_loop().run_in_executor(_REQUESTS, request, *arguments)


class RemoteStore(Store):
    """A store that works through `Location`, which retries and takes no name for a pattern."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, root: Location, *, read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self.root = root

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other.root == self.root

    def __repr__(self) -> str:
        return str(self.root)

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self.root, read_only=read_only)

    def _at(self, key: str) -> Location:
        return self.root / key.strip("/") if key.strip("/") else self.root

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            content = await _in_thread(_read, self._at(key), byte_range)
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> Any:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return bool(await _in_thread(self._at(key).exists))

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()
        await _in_thread(self._at(key).write, value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await _in_thread(self._at(key).remove)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await _in_thread(self._at(prefix).sizes):
            yield f"{prefix.strip('/')}/{name}".lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await _in_thread(self._at(prefix).names):
            yield name


def _read(file: Location, part: Any) -> bytes:
    match part:
        case RangeByteRequest(start, stop):
            return file.read_range(start, stop)
        case OffsetByteRequest(start):
            return file.read_range(start, file.size())
        case SuffixByteRequest(count):
            size = file.size()
            return file.read_range(max(size - count, 0), size)
    return file.read()


class FencedStore(WrapperStore):
    """A store that writes through a `Fence` around its folder."""

    def __init__(self, store: Store, fence: Fence) -> None:
        super().__init__(store)
        self.fence = fence

    def _with_store(self, store: Store) -> Self:
        return type(self)(store, self.fence)

    async def set(self, key: str, value: Any) -> None:
        await _in_thread(self.fence.write, key, value.to_bytes())

    def set_sync(self, key: str, value: Any) -> None:
        self.fence.write(key, value.to_bytes())
