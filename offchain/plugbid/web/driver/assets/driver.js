// The server writes every part of the page and every request to the wallet. This passes them on.

import { ask, mined, pause, post, walletOf } from "./wallet.js";

const HAND_IN_AT = { mandate: "/api/mandates", wish: "/api/wishes" };
const element = (id) => document.getElementById(id);
const shown = {};
let wallet, owner, power_kw;
let looks = 0;

const asking = () => ({ owner, power_kw, access: sessionStorage.getItem(`access ${owner}`) ?? "" });

function say(words = "", tone = "") {
  Object.assign(element("news"), { textContent: words, className: tone });
}

// A part that has not changed is left alone, with whatever is being typed into it.
async function refresh() {
  const look = ++looks;
  try {
    const parts = await post("/api/driver/parts", asking());
    if (look !== looks) return;
    for (const [id, html] of Object.entries(parts)) {
      if (shown[id] === html) continue;
      const staysOpen = id === "setup" && element(id).querySelector("details[open]");
      element(id).innerHTML = shown[id] = html;
      if (staysOpen) element(id).querySelector("details")?.setAttribute("open", "");
    }
    element("trouble").hidden = true;
  } catch (error) {
    Object.assign(element("trouble"), { textContent: `This may be out of date. ${error.message}`, hidden: false });
  }
}

async function act(form) {
  const fields = Object.fromEntries(new FormData(form));
  element("parts").disabled = true;
  try {
    say("One moment…");
    for (const step of await post(`/api/driver/steps/${form.dataset.action}`, { ...asking(), form: fields })) {
      say(step.say);
      const answer = await ask(wallet, step);
      say("One moment…");
      if (step.kind === "transaction") await mined(wallet, answer);
      else if (step.kind === "access") sessionStorage.setItem(`access ${owner}`, `${step.message.expires}.${answer}`);
      else await post(HAND_IN_AT[step.kind], { [step.kind]: step.message, signature: answer });
    }
    await refresh();
    say(form.dataset.done, "done");
  } catch (error) {
    say(error.message, "failed");
  }
  element("parts").disabled = false;
}

async function connect(kind, method) {
  wallet = walletOf(kind);
  [owner] = await ask(wallet, { method });
  if (!owner) return;
  sessionStorage.setItem("wallet", kind);
  wallet.on?.("accountsChanged", () => location.reload());
  say();
  element("welcome").hidden = true;
  element("parts").hidden = element("leave").hidden = false;
  for (;;) {
    if (!document.hidden && !element("parts").disabled) await refresh();
    const signIn = document.querySelector("[data-action=sign-in]");
    if (signIn && kind === "practice") await act(signIn);
    await pause(2000);
  }
}

for (const button of document.querySelectorAll("[data-wallet]")) {
  button.onclick = () =>
    connect(button.dataset.wallet, "eth_requestAccounts").catch((error) => say(error.message, "failed"));
}
element("leave").onclick = () => {
  sessionStorage.clear();
  location.reload();
};
element("news").onclick = () => say();
document.onsubmit = (event) => {
  event.preventDefault();
  act(event.target);
};
document.onchange = ({ target }) => {
  if (target.name !== "power_kw") return;
  power_kw = Number(target.value);
  refresh();
};

const remembered = sessionStorage.getItem("wallet");
if (remembered) connect(remembered, "eth_accounts").catch(() => sessionStorage.clear());
