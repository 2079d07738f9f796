"""Two checks of the page that a browser shows: axe-core's rules, and whether it can be used without a mouse."""

from functools import cache
from pathlib import Path

AXE = Path(__file__).parents[2] / "node_modules" / "axe-core" / "axe.min.js"
STANDARDS = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "best-practice"]
LOOKS = {"light": 1280, "dark": 390}
"""Each colour scheme, and the width at which it is checked."""

_RUN_AXE = """async (tags) => {
    // The tables under charts are alike and long, so one of them stands for all.
    const closed = [...document.querySelectorAll("details:not([open])")];
    const opened = closed.filter((each) => !each.matches(".data") || each === document.querySelector(".data"));
    for (const each of opened) each.open = true;
    const { violations } = await axe.run({ runOnly: tags, resultTypes: ["violations"], preload: false });
    for (const each of opened) each.open = false;
    const faults = violations.map(({ id, nodes: [first, ...more] }) =>
        `${id} at ${first.html.slice(0, 150)} and ${more.length} more: ${first.failureSummary}`);
    if (document.documentElement.scrollWidth > innerWidth) faults.push("It is wider than the screen.");
    return faults;
}"""

_WATCH_FOCUS = """() => {
    window.stops = new Map();
    window.closedAtFirst = [...document.querySelectorAll("details:not([open])")];
    document.activeElement.blur();
    const start = Object.assign(document.createElement("span"), { tabIndex: -1 });
    document.body.prepend(start);
    start.focus();
    start.remove();
    window.noteFocus = () => {
        const focused = document.activeElement;
        if (focused === document.body) return "end";
        const style = getComputedStyle(focused);
        const hasRing = style.outlineStyle !== "none" && parseFloat(style.outlineWidth) >= 1;
        const isInView = [...focused.getClientRects()].some((box) =>
            box.width > 1 && box.height > 1 && box.bottom > 0 && box.top < innerHeight && box.right > 0 &&
            box.left < innerWidth);
        stops.set(focused, stops.get(focused) || (hasRing && isInView));
        return focused.matches("details:not([open]) > summary") ? "closed" : "on";
    };
}"""

_JUDGE_STOPS = """() => {
    const faults = [];
    const fault = (words, each) => faults.push(`${words}: ${each.outerHTML.slice(0, 150)}`);
    const shown = [...document.body.querySelectorAll("*")].filter((each) => each.checkVisibility());
    const holdsStop = (each) => [...stops.keys()].some((stop) => each.contains(stop));
    for (const [each, isSeen] of stops) if (!isSeen) fault("Its focus is not seen", each);
    for (const each of shown) {
        const style = getComputedStyle(each);
        if (each.matches("a[href], button, input, select, textarea, summary")) {
            if (!stops.has(each) && !each.matches(":disabled")) fault("Tab does not reach it", each);
        } else if (style.pointerEvents !== "none" && (each.onclick || style.cursor === "pointer")) {
            if (!each.closest("a, button, summary, label") && !holdsStop(each)) fault("It only takes clicks", each);
        }
        const overflows = each.scrollWidth > each.clientWidth + 1 || each.scrollHeight > each.clientHeight + 1;
        if (/auto|scroll/.test(style.overflow) && overflows && !holdsStop(each)) fault("Keys cannot scroll it", each);
        // A link may hint at what its own page says in full.
        if (each.title && !each.matches("a[href]") && !document.body.innerText.includes(each.title)) {
            fault("Its title shows only on hover", each);
        }
        if (each.matches("svg[role=img], canvas") && !each.closest(".card")?.querySelector(".data tbody td")) {
            fault("No table has its values", each);
        }
        if (each.matches("details:not([open])")) fault("Enter does not open it", each);
        if (each.matches("a[href^='#']") && !document.getElementById(each.hash.slice(1))) {
            fault("It leads nowhere", each);
        }
    }
    for (const each of closedAtFirst) each.open = false;
    return faults;
}"""
_MOST_STOPS = 2_000


def broken_rules(page):
    """What axe-core finds, with every rule of `STANDARDS` on."""
    page.evaluate(_axe())  # which, unlike a script tag, the page's Content-Security-Policy allows
    faults = []
    for scheme, width in LOOKS.items():
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": width, "height": 800})
        faults += [f"{scheme}, {width} px: {each}" for each in page.evaluate(_RUN_AXE, STANDARDS)]
    return faults


def needs_for_a_mouse(page, width=1280):
    """Press Tab through the whole page, and Enter on all that is folded away. Gives what that did not reach or show."""
    page.set_viewport_size({"width": width, "height": 800})
    page.evaluate(_WATCH_FOCUS)
    for _ in range(_MOST_STOPS):
        page.keyboard.press("Tab")
        match page.evaluate("noteFocus()"):
            case "closed":
                page.keyboard.press("Enter")
            case "end":
                return page.evaluate(_JUDGE_STOPS)
    return ["Tab never leaves the page."]


@cache
def _axe():
    return AXE.read_text(encoding="utf-8") + ";0"
