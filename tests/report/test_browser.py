"""A report in a real browser."""

import os
import shutil
import subprocess

import pytest

from mixscale import KPrototypes

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--enable-logging=stderr",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]


def open_page(path, scratch):
    """The page as the browser built it, and its console messages."""
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={scratch}", "--dump-dom", path.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
def test_the_page_loads_silently_and_markup_stays_text(
    write_report, awkward_names, parse_page, tmp_path
):
    path = write_report(KPrototypes([2, 3], random_state=0), awkward_names)
    dom, console = open_page(path, tmp_path / "profile")
    assert console == []
    page = parse_page(dom)
    assert not {"script", "u"} & set(page.tags)
    for name in [*awkward_names, *awkward_names.iloc[:2, -1]]:
        assert name in page.text

    # The page's policy turns every request into a console error, so silence means no request.
    path.write_text(dom.replace("</main>", '<img src="absent.png"></main>'), encoding="utf-8")
    _, console = open_page(path, tmp_path / "profile")
    assert any("absent.png" in line and "Content Security Policy" in line for line in console)
