"""Headless Chromium that talks to nothing but the page that it is given."""

import os
import shutil
from unittest import mock

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

_QUIET = (
    "--headless=new",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-default-apps",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


class Browser:
    def __init__(self):
        names = ("chromium", "chromium-browser", "google-chrome")
        binary, driver = (
            next(filter(None, map(shutil.which, names)), None),
            shutil.which("chromedriver"),
        )
        if not (binary and driver):
            excuse = pytest.fail if os.environ.get("AIRSUM_REQUIRE_BROWSER") == "1" else pytest.skip
            excuse("needs chromium and chromedriver on PATH")
        options = webdriver.ChromeOptions()
        options.binary_location = binary
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        for argument in (*_QUIET, *["--no-sandbox"] * as_root):
            options.add_argument(argument)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        with mock.patch.dict(os.environ, no_proxy="*"):
            self.driver = webdriver.Chrome(options, webdriver.ChromeService(driver))
        self.resize(1366, 768)

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def open(self, address):
        self.driver.get(address if isinstance(address, str) else address.resolve().as_uri())

    def script(self, source, *arguments):
        return self.driver.execute_script(source, *arguments)

    def texts(self, selector):
        source = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.script(source, selector)

    def text(self, selector):
        return " ".join(self.texts(selector))

    def plotted(self, selector):
        """Each trace's values."""
        source = "return document.querySelector(arguments[0])?.data?.map((trace) => trace.y) ?? []"
        return self.script(source, selector)

    def wait(self, condition):
        return WebDriverWait(self.driver, 120, 0.1).until(lambda _: condition())

    def wait_for(self, selector, text):
        self.wait(lambda: text in self.text(selector))

    def complaints(self):
        return [e["message"] for e in self.driver.get_log("browser") if e["level"] != "INFO"]
