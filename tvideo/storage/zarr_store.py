"""A `Location` as zarr wants it. Importing this is slow."""

import asyncio
from contextlib import suppress
from typing import Any, Self

from zarr.abc.store import RangeByteRequest, Store, SuffixByteRequest
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from tvideo.storage.fence import Fence
from tvideo.storage.location import Location


def zarr_store(location: Location, *, read_only: bool) -> Store:
    if location.is_local:
        return LocalStore(location.path, read_only=read_only)
    return _RemoteStore.from_mapper(location.fs.get_mapper(location.path), read_only=read_only)


class _RemoteStore(FsspecStore):
    """Takes no name for a pattern, and no whole file for a range of it."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await super().get(key, prototype, byte_range)
        match byte_range:
            case RangeByteRequest(start, end) if value and len(value) > end - start:
                return value[start:end]
            case SuffixByteRequest(count) if value and len(value) > count:
                return value[len(value) - count :]
        return value

    async def delete(self, key: str) -> None:
        self._check_writable()
        with suppress(FileNotFoundError):
            await self.fs._rm_file(f"{self.path}/{key}")

    async def delete_dir(self, prefix: str) -> None:
        self._check_writable()
        for path in await self.fs._find(f"{self.path}/{prefix}".rstrip("/")):
            await self.fs._rm_file(path)


class FencedStore(WrapperStore):
    """Writes through a fence around the store's folder."""

    def __init__(self, store: Store, fence: Fence) -> None:
        super().__init__(store)
        self.fence = fence

    def _with_store(self, store: Store) -> Self:
        return type(self)(store, self.fence)

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self.fence.write, key, value.to_bytes())

    def set_sync(self, key: str, value: Any) -> None:
        self.fence.write(key, value.to_bytes())
