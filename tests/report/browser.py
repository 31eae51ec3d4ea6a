"""Loading a page in headless Chromium, and asking it what it shows."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import dataclass

import pytest

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None
)
needs_browser = pytest.mark.skipif(not BROWSER, reason="needs Chromium or Chrome on the PATH")
FLAGS = (
    *("--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--disable-sync"),
    *("--disable-component-update", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"),
    *("--enable-logging=stderr", "--allow-file-access-from-files"),
)
# A report runs no script, so a page around it does the looking.
FRAME = """<!DOCTYPE html><meta charset="utf-8"><pre></pre><script>
function look(page) {
  const root = page.documentElement, all = name => [...page.querySelectorAll(name)];
  document.querySelector("pre").textContent = JSON.stringify({
    text: page.body.innerText,
    tags: all("*").map(x => x.localName),
    images: Object.fromEntries(all("img").map(x => [x.parentElement.className, x.naturalWidth])),
    overflows: root.scrollWidth > root.clientWidth,
  });
}
</script><iframe src="%s" width="%d" onload="look(this.contentDocument)"></iframe>"""


@dataclass(frozen=True)
class Seen:
    text: str
    tags: list[str]
    images: dict[str, int]  # each figure's width in pixels, which is 0 if it could not be decoded
    overflows: bool
    errors: list[str]  # what the console holds


def load(page, scratch, width=1000):
    frame = scratch / "frame.html"
    frame.write_text(FRAME % (page.as_uri(), width), encoding="utf-8")
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [
        BROWSER,
        *FLAGS,
        *as_root,
        f"--user-data-dir={scratch / 'profile'}",
        "--dump-dom",
        frame.as_uri(),
    ]
    done = subprocess.run(
        words, capture_output=True, check=True, timeout=120, encoding="utf-8", errors="replace"
    )
    found = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", done.stdout, re.DOTALL)[1]))
    return Seen(**found, errors=[line for line in done.stderr.splitlines() if ":CONSOLE" in line])
