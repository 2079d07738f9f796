// Replaces a part of a page, and leaves its reader where they were: what was open, scrolled or focused stays so.

const FOCUSABLE = "a, button, input, select, summary, [tabindex]";

const nameOf = (each) =>
  [each.tagName, each.name, each.matches("button") && each.value, each.ariaLabel ?? each.textContent].join();
const summaryOf = (details) => details.querySelector("summary").textContent;

export function redraw(part, html) {
  const all = (selector) => [...part.querySelectorAll(selector)];
  const namesakes = (name) => all(FOCUSABLE).filter((each) => nameOf(each) === name);
  const open = all("details[open]").map(summaryOf);
  const scrolled = all(".scroll").map((each) => each.scrollTop);
  const focused = nameOf(document.activeElement);
  const place = namesakes(focused).indexOf(document.activeElement);

  part.innerHTML = html;
  for (const each of all("details")) each.open ||= open.includes(summaryOf(each));
  all(".scroll").forEach((each, index) => (each.scrollTop = scrolled[index] ?? 0));
  namesakes(focused)[place]?.focus({ preventScroll: true });
}
