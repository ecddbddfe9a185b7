"""A small data file with awkward names, its report, and a browser to open it in."""

import json
import os
import select
import shutil
import subprocess
from types import SimpleNamespace

import pytest

import pmmhmm
from pmmhmm import systems


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    name, column = "=1+1 <img src=x onerror=alert(1)> it's.csv", "<script>alert(1)</script> $x^$"
    force = systems.force_trace(length=20_000).trajectories[0]
    rows = (f"{frame},{value:.4f},{frame % 2}\n" for frame, value in enumerate(force))
    (folder / name).write_text(f"time (ms),{column},flag\n" + "".join(rows))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        analysis = pmmhmm.analyze(
            name, "report.html", column=column, n_samples=50, model_file="model", tables="csv", figures="svg"
        )
    page = folder / "report.html"
    return SimpleNamespace(folder=folder, name=name, column=column, analysis=analysis, page=page)


class Browser:
    """Headless Chromium, driven by its DevTools protocol over a pair of pipes."""

    def __init__(self, program, profile):
        flags = ["--headless", "--no-sandbox", "--disable-gpu", "--remote-debugging-pipe", "--no-first-run"]
        flags += ["--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={profile}", "about:blank"]
        on_pipes = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
        self.process = subprocess.Popen(on_pipes, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self.events, self.unread, self.session, self.sent = [], b"", {}, 0

    def receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], 120)[0], "the browser does not answer"
            more = os.read(self.process.stdout.fileno(), 1 << 16)
            assert more, "the browser has stopped"
            self.unread += more
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        self.sent += 1
        message = {"id": self.sent, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self.receive()).get("id") != self.sent:
            pass
        return answer["result"]

    def open(self, path, width):
        self.session = {}
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self.session = self.call("Target.attachToTarget", targetId=target, flatten=True)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")
        self.call(
            "Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False
        )
        self.events = []
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired", "Page.javascriptDialogOpening"):
            self.receive()
        assert not self.seen("Page.javascriptDialogOpening")
        self.evaluate("0")

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def evaluate(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]

    def requests(self):
        urls = (each["request"]["url"] for each in self.seen("Network.requestWillBeSent"))
        return [url for url in urls if not url.startswith("data:")]

    def complaints(self):
        return self.seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    opened = Browser(program, tmp_path_factory.mktemp("profile"))
    with opened.process:
        yield opened
        opened.process.terminate()
