"""Asking headless Chromium about a report."""

import json
import os
import re
import shutil
import subprocess
from html import escape, unescape


def in_browser(chromium, report, place, script):
    """Return what a script returns, in which ``page`` is the report's document."""
    shutil.copy(report, place / "report.html")
    # A report runs no script but its own, so a page around it asks.
    probe = f"document.body.textContent = JSON.stringify((page => {{{script}}})(contentDocument))"
    frame = f'<iframe src="report.html" width="700" onload="{escape(probe)}"></iframe>'
    (place / "probe.html").write_text(frame)
    flags = [
        *("--headless", "--disable-gpu", "--no-first-run", "--allow-file-access-from-files"),
        *("--disable-background-networking", "--disable-component-update", "--disable-quic"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={place / 'profile'}"),
        # Chromium does not start as root with its sandbox.
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]
    command = [chromium, *flags, "--dump-dom", (place / "probe.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=90, check=True).stdout
    return json.loads(unescape(re.search("<body>(.*)</body>", page, re.DOTALL)[1]))
