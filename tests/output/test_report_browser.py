"""The page in headless Chromium, watched through the DevTools protocol."""

import base64
import io
import itertools
import json
import os
import select
import shutil
import signal
import subprocess
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from PIL import Image
from report_inputs import SHOWN, damping_document, hostile_study, unlike
from running import HANG

from modewarp.output import report

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)


class Browser:
    """Messages are JSON, each ended by a zero byte."""

    def __init__(self, process):
        self.process, self.ids, self.pending, self.events, self.session = process, itertools.count(1), b"", [], {}

    def receive(self):
        while b"\0" not in self.pending:
            assert select.select([self.process.stdout], [], [], HANG)[0], "Chromium hangs"
            chunk = os.read(self.process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has ended"
            self.pending += chunk
        message, _, self.pending = self.pending.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        number = next(self.ids)
        self.process.stdin.write(
            json.dumps({"id": number, "method": method, "params": params, **self.session}).encode()
        )
        self.process.stdin.write(b"\0")
        self.process.stdin.flush()
        while (message := self.receive()).get("id") != number:
            pass
        assert "error" not in message, message
        return message["result"]

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def evaluate(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]

    def open(self, path):
        """What the page asked for, other than itself and its embedded data, and what it sent to the console."""
        self.session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")
        self.call("Page.setLifecycleEventsEnabled", enabled=True)
        self.events.clear()
        # Asking the page whether it is ready would race with the navigation, which ends the context that is asked.
        loaded = "load", self.call("Page.navigate", url=path.as_uri())["loaderId"]
        while loaded not in [(event["name"], event["loaderId"]) for event in self.seen("Page.lifecycleEvent")]:
            self.receive()
        assert self.evaluate("document.readyState") == "complete"  # All that the page has sent comes before this.
        urls = [event["request"]["url"] for event in self.seen("Network.requestWillBeSent")]
        assert path.as_uri() in urls
        requests = [url for url in urls if url != path.as_uri() and not url.startswith("data:")]
        return requests, self.seen("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is missing; run scripts/setup --dev")
    command = [program, *FLAGS.split(), f"--user-data-dir={tmp_path_factory.mktemp('chromium')}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium does not start as root without it.
    # The protocol runs on descriptors 3 and 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", *command]
    with subprocess.Popen(shell, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as process:
        yield Browser(process)
        os.killpg(process.pid, signal.SIGKILL)


def test_the_page_needs_nothing_else_logs_nothing_and_prints(browser, tmp_path):
    page = report.write(hostile_study(), tmp_path / "out").rename(tmp_path / "alone.html")
    shutil.rmtree(tmp_path / "out")
    assert browser.open(page) == ([], [])
    assert browser.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
    assert browser.evaluate("document.scripts.length") == 0
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")
    text = browser.evaluate("document.body.innerText")
    assert [name for name in SHOWN if name not in text] == []
    assert base64.b64decode(browser.call("Page.printToPDF")["data"]).startswith(b"%PDF")


def test_the_browser_draws_each_svg_as_its_png(browser, tmp_path):
    report.write(damping_document(), tmp_path)
    pictures = sorted(tmp_path.glob("figures/*.png"))
    assert len(pictures) == 7
    for png in pictures:
        width, height = Image.open(png).size
        page = png.with_suffix(".html")
        page.write_text(f'<body style="margin: 0"><img src="{png.stem}.svg" width="{width}" style="display: block">')
        browser.open(page)
        clip = {"x": 0, "y": 0, "width": width, "height": height, "scale": 1}
        shot = browser.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        # Blurred so widely that another font does not count, but a line of text in another place does.
        assert unlike(png, io.BytesIO(base64.b64decode(shot["data"])), 10) < 24, png.name


def test_a_request_and_an_error_would_be_noticed(browser, tmp_path):
    # Chromium may open a connection and send nothing, which would block a server with one thread.
    with ThreadingHTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/missing.png"
        (tmp_path / "bad.html").write_text(f'<img src="{url}"><script>console.error("boom")</script>')
        requests, console = browser.open(tmp_path / "bad.html")
        server.shutdown()
    assert requests == [url]
    assert "boom" in json.dumps(console)
