"""The manual's commands run and print what it shows, its configurations load, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from collections import Counter
from contextlib import nullcontext
from itertools import pairwise
from pathlib import Path

import pytest

from service.config.load import load_config
from tests.support.broker import QUICK, kafka_libraries
from tests.support.data import ROOT, shared
from tests.support.processes import free_port

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
WALKTHROUGHS = ROOT / "docs" / "walkthroughs"
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NEXT_BLOCK = "=== the next block ==="


def blocks(page, language):
    return [body for kind, body in FENCED.findall(page.read_text()) if kind == language]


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
        except subprocess.TimeoutExpired:
            code = "timed out"
        finally:
            subprocess.run(["bash", "-c", f"kill -KILL -- -{child.pid}"], stderr=subprocess.DEVNULL)
    logs = [folder / "log", *folder.glob("*/*.log")]
    assert code == 0, "\n".join(f"--- {log.name}\n{log.read_text()[-3000:]}" for log in logs)
    return (folder / "log").read_text()


def words(text):
    """One space on each side of every word. A table's rule is one word, however long it is."""
    return "".join(f" {word} " for word in re.sub("─+", "─", text).split())


def shows(shown, printed):
    """Whether these are the same words in the same order. A line of `...` stands for any words, or none."""
    parts = re.split(r"^ *\.\.\. *$", shown, flags=re.MULTILINE)
    return re.fullmatch(".*".join(re.escape(words(part)) for part in parts), words(printed)) is not None


def follow(text, folder, **variables):
    """Run the `sh` blocks in one shell, and compare what each prints with the `text` block after it, if any."""
    fenced = [("", ""), *FENCED.findall(text), ("", "")]
    steps = []
    for (kind, body), (next_kind, next_body) in pairwise(fenced):
        assert next_kind != "text" or kind == "sh", f"no commands print this:\n{next_body}"
        if kind == "sh":
            steps.append((body, next_body if next_kind == "text" else "..."))
    output = shell(f"echo '{NEXT_BLOCK}'\n".join(commands for commands, _ in steps), folder, **variables)
    for (commands, shown), printed in zip(steps, output.split(NEXT_BLOCK), strict=True):
        assert shows(shown, printed), f"{commands}\nprints:\n{printed}\nbut the page shows:\n{shown}"


def anchors(page):
    """As GitHub makes them from headings. A repeated heading is numbered from 1."""
    seen = Counter()
    for heading in re.findall(r"^#+ +(.*?) *$", FENCED.sub("", page.read_text()), re.MULTILINE):
        unlinked = re.sub(r"\]\([^)]*\)", "", heading)
        name = re.sub(r"[^\w -]", "", unlinked.lower()).replace(" ", "-")
        yield f"{name}-{seen[name]}" if seen[name] else name
        seen[name] += 1


def broken_links(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", FENCED.sub("", page.read_text())):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_links(page):
    assert list(broken_links(page)) == []


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem == "public-data"))
        for page in PAGES
        if page.parent != WALKTHROUGHS
    ],
)
def test_a_page(page, tmp_path):
    """Blocks marked `sh` are run. Those marked `console` need a cluster, or are the set-up itself."""
    for text in blocks(page, "toml"):
        (tmp_path / "c.toml").write_text(text)
        load_config(tmp_path / "c.toml")
    for code in blocks(page, "python"):
        subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)
    if script := "".join(blocks(page, "sh")):
        output = shell(script, tmp_path, **({"DATA": str(shared("data"))} if "$DATA" in script else {}))
        if page.name == "README.md":
            quoted = " ".join(line[2:] for line in page.read_text().splitlines() if line.startswith("> "))
            assert quoted[:60] in " ".join(output.split())


@pytest.mark.parametrize("page", sorted(WALKTHROUGHS.glob("*.md")), ids=lambda page: page.stem)
def test_a_walkthrough(page, tmp_path):
    text, variables = page.read_text(), {}
    if "kafka.sh" in text:
        kafka_libraries()
        ports = {port: str(free_port()) for port in ("9092", "8080", "8081", "8082")}
        text = re.sub(rf"\b({'|'.join(ports)})\b", lambda port: ports[port[0]], text)
        variables = QUICK | {"CONTROLLER_PORT": str(free_port())}
    follow(text, tmp_path, **variables)


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        ("Pump Count\n──\nP-101\n    14\nDone.", True),
        ("...\nP-101 14\n...", True),
        ("Pump Count\n...\nDone.\n...", True),
        ("Pump Count\n──\nP-101 15\nDone.", False),
        ("Pump Count\n──\nP-101 14", False),
        ("P-101 14\nDone.", False),
        ("...\nP-101 1\n...", False),
        ("...\nDone.\n...\nP-101 14\n...", False),
        ("Pump Count ... Done.", False),
        ("...\nEarlier\n...", False),
    ],
)
def test_output_that_a_page_misquotes_fails(shown, is_right, tmp_path):
    commands = r"printf 'Pump    Count\n─────────────\nP-101      14\n'; echo Done. >&2"
    page = f"```sh\necho Earlier\n```\n```sh\n{commands}\n```\nIt prints:\n```text\n{shown}\n```\n"
    with nullcontext() if is_right else pytest.raises(AssertionError, match="but the page shows"):
        follow(page, tmp_path)


def test_output_with_no_commands_fails(tmp_path):
    with pytest.raises(AssertionError, match="no commands print this"):
        follow("```console\nmake\n```\n```text\nDone.\n```\n", tmp_path)


def test_a_link_to_a_missing_page_or_heading_is_found(tmp_path):
    (tmp_path / "b.md").write_text(
        "# `serve`, and [Kafka](a.md)\n## Twice\n## Twice\n```sh\n# Comment\n```\n"
    )
    sound = ["b.md", "#top", "b.md#serve-and-kafka", "b.md#twice", "b.md#twice-1"]
    broken = ["c.md", "#twice", "b.md#top", "b.md#twice-2", "b.md#comment"]
    (tmp_path / "a.md").write_text("# Top\n" + " ".join(f"[it]({link})" for link in sound + broken))
    assert list(broken_links(tmp_path / "a.md")) == broken
