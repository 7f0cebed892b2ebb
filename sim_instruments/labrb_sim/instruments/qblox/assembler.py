"""Runs the vendor's assembler for its dummy, in a folder of its own.

The dummy would write into the working directory, which cannot be changed while another thread
saves a run.
"""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from labrb_sim.instruments.qblox.packages import vendor

BINARY = {"win32": "q1asm_windows.exe", "darwin": "q1asm_macos"}.get(sys.platform, "q1asm_linux")
ASSEMBLER = Path(vendor.__file__).parent / "assemblers" / BINARY


def assemble_elsewhere(transport: Any) -> None:
    """`transport` is a dummy Cluster's."""
    for module in filter(None, transport._modules.values()):
        module._cmds["SEQuencer#:PROGram"] = partial(_assemble, module)


def _assemble(module: Any, parameters: list[str], arguments: list[str], block: bytes) -> None:
    with TemporaryDirectory() as folder:
        Path(folder, "program.q1asm").write_bytes(module._decode_bin(block))
        command = [str(ASSEMBLER), "-o", "program", "program.q1asm"]
        done = subprocess.run(
            command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace"
        )
    module._asm_log, module._asm_status = done.stdout + done.stderr, done.returncode == 0
    if done.returncode:
        module._system_error.append("Assembly failed.")
