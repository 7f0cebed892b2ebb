import subprocess
import sys

EVERY_HELP = """
import sys
import typer
from labrb.cli.main import app, main

for words in ([], *([name] for name in typer.main.get_command(app).commands)):
    try:
        main([*words, "--help"])
    except SystemExit as stop:
        assert not stop.code, words
    heavy = {"numba", "qcodes", "xarray", "matplotlib", "scipy", "pandas"} & set(sys.modules)
    assert not heavy, (words, heavy)
"""


def test_no_commands_help_loads_a_heavy_library():
    command = [sys.executable, "-c", EVERY_HELP]
    process = subprocess.run(command, capture_output=True, text=True, check=False)
    assert process.returncode == 0, process.stderr
    for name in ("demo", "calibrate", "run", "analyze", "reproduce"):
        assert f"Usage: labrb {name} " in process.stdout
