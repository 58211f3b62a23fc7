"""Headless Chromium, for the tests of pages."""

import contextlib
import json
import os
import shutil

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from .data import require

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    "--window-size=1280,900",
)


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def open(self, address):
        """Forgets what earlier pages logged."""
        self.driver.get("about:blank")
        self.errors(), self.requests()
        self.driver.get(address)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent)"
        return self.driver.execute_script(script, selector)

    def text(self, selector="body"):
        return self.driver.execute_script("return document.querySelector(arguments[0]).innerText", selector)

    def wait(self, condition):
        return WebDriverWait(self.driver, 120, poll_frequency=0.1).until(lambda _: condition())

    def errors(self):
        """The console's warnings and errors since the last call."""
        return [each["message"] for each in self.driver.get_log("browser") if each["level"] != "INFO"]

    def requests(self):
        """The addresses asked for since the last call, other than data in the page itself."""
        events = [json.loads(each["message"])["message"] for each in self.driver.get_log("performance")]
        sent = [each["params"] for each in events if each["method"] == "Network.requestWillBeSent"]
        return [url for each in sent if not (url := each["request"]["url"]).startswith("data:")]


@contextlib.contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    driver_program = shutil.which("chromedriver")
    require(program and driver_program, "chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*_FLAGS, *(["--no-sandbox"] if as_root else [])):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver_program)) as driver:
        yield Browser(driver)
