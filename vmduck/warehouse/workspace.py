"""A workspace folder: immutable Parquet files, and the manifests that publish them.

    manifest.json               format version, source files, the patches in use
    manifests/<partition>.json  the published file of each table, for one patch or the sky
    tables/<table>/<partition>-<checksum>.parquet
    kept/                       spare copies of the tables that no build can remake
    checkpoints/<table>/<partition>/  the finished parts of a long step
    staging/                    files not yet published

Replacing a manifest is the only act that changes what readers see. Each patch has its own
manifest, so workers never write to the same file.
"""

import errno
import json
import shutil
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from vmduck.errors import VmduckError
from vmduck.files import checksum, move_durably, write_atomically
from vmduck.warehouse.migration import tables_in_meta
from vmduck.warehouse.version import VERSION

FORMAT_VERSION = 2
SKY = "sky"  # the one partition of a table that is not built patch by patch
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP)


@dataclass(frozen=True)
class Part:
    """One published partition of a table."""

    file: str | None  # relative to the workspace; None for a view
    checksum: str
    rows: int
    bytes: int = 0
    fingerprint: str = ""
    inputs: dict[str, str] = field(default_factory=dict)  # "table/partition" to checksum
    seconds: float = 0.0
    checks: list[str] = field(default_factory=list)  # the rules that it passed
    meta: dict[str, Any] = field(default_factory=dict)

    @property
    def version(self) -> str:
        """The vmduck that made it. The first release did not say."""
        return self.meta.get("version", "0.1.0")


@dataclass
class Manifest:
    sources: dict[str, list[Part]] = field(default_factory=dict)
    patches: dict[str, dict[str, Any]] = field(default_factory=dict)  # each with its own values
    meta: dict[str, Any] = field(default_factory=dict)
    vmduck_format: int = FORMAT_VERSION  # an earlier one stays until a writer migrates it


class Workspace:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser().resolve()
        self._manifest = self.folder / "manifest.json"
        self._staging = self.folder / "staging"

    @classmethod
    def open(cls, folder: str | Path) -> "Workspace":
        workspace = cls(folder)
        if not workspace.exists():
            raise VmduckError(
                f"{folder} is not a vmduck workspace. Name one with -w, or start one with "
                "`vmduck ingest FILE` or `vmduck demo`."
            )
        workspace.manifest()
        return workspace

    def exists(self) -> bool:
        return self._manifest.is_file()

    def manifest(self) -> Manifest:
        if not self.exists():
            return Manifest()
        try:
            stored = json.loads(self._manifest.read_bytes())
            if stored["vmduck_format"] > FORMAT_VERSION:
                raise VmduckError(
                    f"{self.folder} has workspace format {stored['vmduck_format']}, and this "
                    f"vmduck reads up to {FORMAT_VERSION}. Upgrade vmduck to open it."
                )
            sources = {t: [Part(**p) for p in parts] for t, parts in stored["sources"].items()}
            return Manifest(sources, stored["patches"], stored["meta"], stored["vmduck_format"])
        except (ValueError, KeyError, TypeError, AttributeError):
            raise VmduckError(
                f"{self._manifest} is damaged, or is not vmduck's. Restore it, or ingest your "
                "files into another folder."
            ) from None

    def save_manifest(self, manifest: Manifest) -> None:
        write_atomically(self._manifest, json.dumps(asdict(manifest), indent=1))

    def parts(self, partition: str) -> dict[str, Part]:
        """What is published for one partition. An unreadable record means "build it again"."""
        try:
            stored = json.loads(self._record(partition).read_bytes())
            return {table: Part(**part) for table, part in stored.items()}
        except (FileNotFoundError, ValueError, TypeError, AttributeError):
            return {}

    def publish(self, partition: str, parts: Mapping[str, Part]) -> None:
        stored = {name: asdict(part) for name, part in {**self.parts(partition), **parts}.items()}
        write_atomically(self._record(partition), json.dumps(stored, indent=1))

    def checkpoints(self, step: str, partition: str) -> Path:
        return self.folder / "checkpoints" / step / partition

    def partitions_on_disk(self) -> list[str]:
        return sorted(path.stem for path in (self.folder / "manifests").glob("*.json"))

    def _record(self, partition: str) -> Path:
        return self.folder / "manifests" / f"{partition}.json"

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A scratch folder on the workspace's file system, removed afterwards."""
        folder = self._staging / uuid.uuid4().hex
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def store(self, staged: Path, table: str, partition: str, **facts: Any) -> Part:
        """Move a staged file to its place. Readers see it once a manifest names it."""
        import pyarrow.parquet as pq

        digest, size = checksum(staged), staged.stat().st_size
        names = json.dumps(pq.read_schema(staged).names)  # tells readers when parts differ
        schema = f"{zlib.crc32(names.encode()):08x}"
        facts["meta"] = {"version": VERSION} | facts.get("meta", {}) | {"schema": schema}
        file = f"tables/{table}/{partition}-{digest[:16]}.parquet"
        move_durably(staged, self.folder / file)
        return Part(file=file, checksum=digest, bytes=size, **facts)

    def damage(self, part: Part, *, thorough: bool) -> str | None:
        """What is wrong with a part's file. A thorough look reads all of it."""
        if part.file is None:
            return None
        path = self.folder / part.file
        if not path.is_file():
            return "missing"
        if path.stat().st_size != part.bytes or (thorough and checksum(path) != part.checksum):
            return "damaged"
        return None

    @contextmanager
    def writing(self, *, sweep: bool = True) -> Iterator[None]:
        """Be the only writer, creating or migrating the workspace if need be.

        The operating system frees the lock of a process that dies. A new workspace whose
        first write fails is removed again. Without `sweep`, open connections keep their files.
        """
        from filelock import FileLock, Timeout

        self.manifest()  # refuse a newer format before touching anything
        self._refuse_foreign_folder()
        is_new = not self.folder.exists()
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.folder / ".lock", fallback_to_soft=False)  # one would outlive a kill
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise VmduckError(
                f"Another vmduck is writing to {self.folder}. Wait for it to finish, or stop it. "
                "Queries work meanwhile."
            ) from None
        except (NotImplementedError, OSError) as error:
            if getattr(error, "errno", errno.ENOSYS) not in _NO_LOCKS:
                raise
            if is_new:
                shutil.rmtree(self.folder, ignore_errors=True)
            raise VmduckError(
                f"The file system of {self.folder} has no file locks, to keep writers apart. "
                "Put the workspace on a local disk, or have this one mounted with `flock`."
            ) from None
        try:
            if sweep:
                self._sweep()
            self._migrate()
            yield
        finally:
            if is_new and not self.exists():
                shutil.rmtree(self.folder, ignore_errors=True)
            lock.release()

    def _migrate(self) -> None:
        """Until the one rename at the end, the old manifest is whole and names no new file."""
        manifest = self.manifest()
        if manifest.vmduck_format == FORMAT_VERSION:
            return
        import pyarrow.parquet as pq

        with self.staging() as scratch:
            for key, table, rows, meta in tables_in_meta(manifest.meta, self.folder):
                pq.write_table(rows, scratch / table, compression="zstd")
                part = self.store(scratch / table, table, SKY, rows=len(rows), meta=meta)
                manifest.sources[table] = [part]
                del manifest.meta[key]
        manifest.vmduck_format = FORMAT_VERSION
        self.save_manifest(manifest)

    def _refuse_foreign_folder(self) -> None:
        if self.folder.is_file():
            raise VmduckError(f"{self.folder} is a file. Give -w a folder for the workspace.")
        if self.exists() or (self.folder / ".lock").exists():
            return
        for name in ("tables", "manifests", "staging"):
            if (self.folder / name).exists():
                raise VmduckError(
                    f"{self.folder} is not a workspace, and already has its own {name!r}. "
                    "Give -w a new folder."
                )

    def _sweep(self) -> None:
        """Delete what a dead writer left, and the files that the last writer replaced.

        Replaced files last until now so that a connection opened before a build outlives it.
        """
        shutil.rmtree(self._staging, ignore_errors=True)
        if not self.exists():
            return
        parts = [part for parts in self.manifest().sources.values() for part in parts]
        parts += [p for name in self.partitions_on_disk() for p in self.parts(name).values()]
        live = {self.folder / part.file for part in parts if part.file}
        drafts = [*self.folder.glob(".*.tmp"), *self.folder.glob("manifests/.*.tmp")]
        for path in [*self.folder.glob("tables/*/*.parquet"), *drafts]:
            if path not in live:
                path.unlink(missing_ok=True)
