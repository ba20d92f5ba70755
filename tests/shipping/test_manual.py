"""The manual's commands run, its configurations load, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from service.config.load import load_config
from tests.support.data import ROOT, shared
from tests.support.processes import free_port

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def shell(script, folder, **variables):
    """In its own process group, so that what it leaves in the background ends with it."""
    for name in ("examples", "scripts"):
        (folder / name).symlink_to(ROOT / name)
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "TMPDIR": str(folder),
        **variables,
    }
    with (folder / "log").open("w") as log:
        child = subprocess.Popen(
            ["bash", "-euo", "pipefail", "-c", script],
            cwd=folder,
            env=env,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            code = child.wait(400)
        finally:
            subprocess.run(["bash", "-c", f"kill -KILL -- -{child.pid}"], stderr=subprocess.DEVNULL)
    assert code == 0, (folder / "log").read_text()[-3000:]
    return (folder / "log").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page(page, tmp_path):
    """Blocks marked `sh` are run. Those marked `console` need a cluster, or are the set-up itself."""
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link
    for text in blocks(page, "toml"):
        (tmp_path / "c.toml").write_text(text)
        load_config(tmp_path / "c.toml")
    for code in blocks(page, "python"):
        subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)
    if script := "".join(block for block in blocks(page, "sh") if "kafka.sh" not in block):
        output = shell(script, tmp_path, **({"DATA": str(shared("data"))} if "$DATA" in script else {}))
        if page.name == "README.md":
            quoted = " ".join(line[2:] for line in page.read_text().splitlines() if line.startswith("> "))
            assert quoted[:60] in " ".join(output.split())


def test_the_readmes_path_through_kafka(broker, tmp_path):
    (script,) = [block for block in blocks(PAGES[0], "sh") if "kafka.sh" in block]
    script = script.replace("9092", str(free_port())).replace("8080", str(port := free_port()))
    assert '"status":"opened"' in shell(
        script, tmp_path, FOREWARN_PORT=str(port), CONTROLLER_PORT=str(free_port())
    )
