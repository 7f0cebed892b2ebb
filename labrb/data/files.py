"""Reading and writing small files safely, on Windows too."""

import io
import math
import os
import secrets
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from ruamel.yaml import YAML, YAMLError

from labrb.errors import InputError

T = TypeVar("T")
RETRY_DELAYS = (0.01, 0.05, 0.2, 0.5, 1.0)


def retrying(write: Callable[[], T]) -> T:
    """Windows refuses to replace a file while a reader or a virus scanner holds it."""
    for delay in RETRY_DELAYS:
        try:
            return write()
        except PermissionError:
            time.sleep(delay)
    return write()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write in the folder {folder}.")


def write_text(path: Path, text: str) -> None:
    """Whatever happens, the file is either as it was or complete."""
    make_folder(path.parent)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        retrying(lambda: partial.replace(path))
    finally:
        partial.unlink(missing_ok=True)


def read_bytes(path: Path, count: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def decode(content: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed to be Windows-1252."""
    for mark, encoding in (
        (b"\xff\xfe\0\0", "utf-32"),
        (b"\0\0\xfe\xff", "utf-32"),
        (b"\xff\xfe", "utf-16"),
        (b"\xfe\xff", "utf-16"),
    ):
        if content.startswith(mark):
            return content.decode(encoding, errors="replace"), False
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if content[start:200:2].count(0) > len(content[:200]) / 3:
            return content.decode(encoding, errors="replace"), False
    try:
        return content.decode("utf-8-sig"), False
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace"), True


def parse_yaml(text: str, where: str) -> Any:
    try:
        return YAML(typ="safe", pure=True).load(text)
    except (YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}," if mark else ""
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(f"{where}{line} is not valid YAML: {problem}.") from None


def read_yaml(path: Path) -> dict[str, Any]:
    content = parse_yaml(decode(read_bytes(path))[0], str(path))
    if not isinstance(content, dict):
        raise InputError(f"{path} does not hold YAML keys and values.")
    return content


def to_yaml(values: Mapping[str, Any]) -> str:
    yaml, text = YAML(), io.StringIO()
    yaml.dump(dict(values), text)
    return text.getvalue()


def check_version(found: object, supported: int, where: object) -> None:
    if isinstance(found, int) and found > supported:
        raise InputError(
            f"{where} has format version {found}, and this labrb reads up to {supported}. "
            "Upgrade labrb."
        )
    if found != supported:
        raise InputError(f"{where} needs 'format_version: {supported}', and has {found!r}.")


def to_strict_json(value: Any) -> Any:
    """Plain values that any JSON reader takes. What JSON lacks is spelled out, never dropped."""
    if isinstance(value, np.ndarray | np.generic):
        return to_strict_json(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): to_strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [to_strict_json(item) for item in value]
    if isinstance(value, complex):
        return {"re": to_strict_json(value.real), "im": to_strict_json(value.imag)}
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else ("Infinity" if value > 0 else "-Infinity")
    return value if value is None or isinstance(value, str | int | float) else str(value)
