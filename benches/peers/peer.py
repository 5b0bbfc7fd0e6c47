"""What the benchmark needs from a database."""

import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

from benches.workload import Dataset, FileFormat, Parameter, Query

Rows = Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Settings:
    binary: Path
    server_flags: list[str]
    work: Path
    # For the peers, which are each told how much they may use.
    memory_bytes: int
    timeout_seconds: int


class Peer(ABC):
    """An empty database in `folder`."""

    title: ClassVar[str]
    formats: ClassVar[tuple[FileFormat, ...]] = ("csv", "parquet")

    def __init__(self, dataset: Dataset, settings: Settings, folder: Path) -> None:
        self.dataset = dataset
        self.settings = settings
        self.folder = folder

    @classmethod
    @contextmanager
    def running(cls, dataset: Dataset, settings: Settings) -> Iterator[Self]:
        folder = Path(tempfile.mkdtemp(prefix="pergola-bench-", dir=settings.work))
        peer = cls(dataset, settings, folder)
        try:
            peer.start()
            try:
                yield peer
            finally:
                peer.stop()
        finally:
            shutil.rmtree(folder)

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def version(self) -> str: ...

    @abstractmethod
    def load(self, file_format: FileFormat) -> None:
        """Defines the tables and loads them, until they are on disk and ready to query."""

    @abstractmethod
    def text_of(self, query: Query) -> str | None:
        """The query in a language that this peer speaks."""

    @abstractmethod
    def execute(self, text: str, parameters: Sequence[Parameter] = ()) -> Rows:
        """Runs a statement and reads its rows. One with parameters is prepared once."""

    @abstractmethod
    def peak_memory(self) -> int | None:
        """The most bytes that were resident at once."""

    def disk_size(self) -> int:
        return sum(file.stat().st_size for file in self.folder.rglob("*") if file.is_file())


def peak_resident_bytes(process: int | str) -> int | None:
    status = Path(f"/proc/{process}/status")
    if not status.exists():
        return None
    line = next(line for line in status.read_text().splitlines() if line.startswith("VmHWM:"))
    return int(line.split()[1]) * 1024
