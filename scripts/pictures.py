"""Take the pictures in docs/images, or in the folder given: of the demo, and of the tutorial's own commands."""

import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import Page, sync_playwright

DOCS = Path(__file__).resolve().parent.parent / "docs"
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
PLUGBID = [sys.executable, "-m", "plugbid"]
DESKTOP, PHONE = 1280, 390
MARGIN = 16


def tutorials(command: str) -> list[str]:
    """The words with which the tutorial runs that command."""
    (line,) = re.findall(
        rf"^plugbid ({command} .*)", (DOCS / "operators/tutorial.md").read_text(encoding="utf-8"), re.M
    )
    return shlex.split(line)


def run(words: list[str]) -> None:
    subprocess.run([*PLUGBID, *words], check=True, stdout=subprocess.DEVNULL)


@contextmanager
def serving(words: list[str], path: str = "") -> Iterator[str]:
    """Keep a command running, and give the first link that it prints to that path."""
    with subprocess.Popen([*PLUGBID, *words, "--port", "0"], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            yield next(found[0] for line in process.stdout if (found := re.search(rf"http://[\d.:]+\d{path}", line)))
        finally:
            process.terminate()


def save(page: Page, path: Path, last: str, first: str | None = None) -> None:
    """The page's whole width, from its top or the element `first` down to the element `last`."""
    page.mouse.move(0, 0)  # a chart under the pointer shows its values
    top = page.locator(first).first.evaluate("e => e.getBoundingClientRect().top + scrollY") - MARGIN if first else 0
    bottom = page.locator(last).first.evaluate("e => e.getBoundingClientRect().bottom + scrollY") + MARGIN
    clip = {"x": 0, "y": top, "width": page.evaluate("innerWidth"), "height": bottom - top}
    page.screenshot(path=path, full_page=True, clip=clip, caret="initial")
    print(f"{path}  {path.stat().st_size // 1000} kB")


def take(page: Page, folder: Path) -> None:
    page.set_viewport_size({"width": DESKTOP, "height": 800})
    run(["replay", "day-ahead", "--fallback", "off-peak", "--out", "run-demo"])
    with serving(["explore", "run-demo"]) as url:
        page.goto(f"{url}/day/day-ahead/1")
        save(page, folder / "explorer.png", last=".chart")

    for command in ("example", "plan", "replay"):
        run(tutorials(command))
    page.goto(Path("planned", "report.html").resolve().as_uri())
    charts = ".chart:has-text('Price of energy')"
    save(page, folder / "load.png", first=charts, last=charts)

    with serving(tutorials("explore")) as url:
        page.goto(f"{url}/fleet/1")
        for link in ("driver-07", "15 Jan"):
            page.get_by_role("link", name=link).first.click()
        save(page, folder / "stay.png", last=".chart")

    page.set_viewport_size({"width": PHONE, "height": 800})
    with serving(tutorials("pilot"), "/driver") as url:
        page.goto(url)
        for button in ("Try it without a wallet", "Deposit", "Sign the mandate"):
            page.get_by_role("button", name=button, exact=True).click()
        # The clock has just skipped to the evening, so tomorrow's prices may still be on their way.
        while page.locator("path.price").evaluate("e => e.getBBox().width < 0.9 * e.parentNode.viewBox.baseVal.width"):
            page.wait_for_timeout(200)
        save(page, folder / "driver.png", last="details:has-text('Change departure')")


def main() -> None:
    folder = Path(sys.argv[1]).resolve() if sys.argv[1:] else DOCS / "images"
    chromium = next(filter(None, map(shutil.which, BROWSERS)), None) or sys.exit("There is no Chromium on PATH.")
    with TemporaryDirectory() as scratch, chdir(scratch), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
        take(browser.new_page(), folder)


if __name__ == "__main__":
    main()
