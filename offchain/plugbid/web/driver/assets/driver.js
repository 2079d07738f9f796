// The server writes every part of the page and every request to the wallet. This passes them on.

import { redraw } from "./redraw.js";
import { ask, findWallets, mined, obstacle, pause, post, shortened, walletOf } from "./wallet.js";

const HAND_IN_AT = { mandate: "/api/mandates", start: "/api/starts", wish: "/api/wishes", plan: "/api/standing-plans" };
const SECONDS_FOR_PARTS = 15;
const SECONDS_SHOWN = { done: 4, failed: 15 };
const element = (id) => document.getElementById(id);
const isActing = () => element("parts").disabled;
const { invited } = document.body.dataset;
const shown = {};
let wallet, owner, power_kw, clearing, newestAccounts;
let looks = 0;

const asking = () => ({ owner, power_kw, access: sessionStorage.getItem(`access ${owner}`) ?? "" });

// News of a step that is under way has no tone, and stays until the step is over.
function say(words = "", tone = "") {
  clearTimeout(clearing);
  element("words").textContent = words;
  Object.assign(element("news"), { className: tone, hidden: !words });
  element("stop").hidden = Boolean(tone);
  if (tone) clearing = setTimeout(say, 1000 * SECONDS_SHOWN[tone]);
}

function warn(id, words = "") {
  Object.assign(element(id), { textContent: words, hidden: !words });
}

// A part is left alone, with whatever is being typed into it, if it has not changed or one of its editors is open.
async function refresh() {
  const look = ++looks;
  try {
    const parts = await post("/api/driver/parts", asking(), SECONDS_FOR_PARTS);
    if (look !== looks) return;
    for (const [id, html] of Object.entries(parts)) {
      if (shown[id] === html || (html && element(id).querySelector(".editor[open]"))) continue;
      redraw(element(id), (shown[id] = html));
    }
    warn("trouble");
  } catch (error) {
    if (look === looks) warn("trouble", `This may be out of date. ${error.message}`);
  }
}

// The wallet's answer to one step. While the wallet is locked or on another account, the step waits.
async function answerTo(step, unlessStopped) {
  for (;;) {
    const why = await unlessStopped(obstacle(wallet, owner));
    say(why || step.say);
    try {
      if (!why) return await unlessStopped(ask(wallet, step));
    } catch (error) {
      if (!(await unlessStopped(obstacle(wallet, owner)))) throw error;
    }
    await unlessStopped(pause(1000));
  }
}

async function act(form) {
  const fields = Object.fromEntries(new FormData(form));
  const stopped = new Promise((_, reject) => {
    const words = "Stopped. Your wallet may still hold the request, so look there before you try again.";
    element("stop").onclick = () => reject(new Error(words));
  });
  const unlessStopped = (promise) => Promise.race([stopped, promise]);
  const pressed = document.activeElement;
  const part = form.closest("#parts > div");
  element("parts").disabled = true;
  try {
    say("One moment…");
    const steps = post(`/api/driver/steps/${form.dataset.action}`, { ...asking(), form: fields });
    for (const step of await unlessStopped(steps)) {
      const answer = await answerTo(step, unlessStopped);
      say("One moment…");
      if (step.kind === "transaction") await unlessStopped(mined(wallet, answer));
      else if (step.kind === "access") sessionStorage.setItem(`access ${owner}`, `${step.message.expires}.${answer}`);
      else await unlessStopped(post(HAND_IN_AT[step.kind], { [step.kind]: step.message, signature: answer }));
    }
    form.closest(".editor")?.removeAttribute("open");
    await refresh();
    say(form.dataset.done, "done");
  } catch (error) {
    say(error.message, "failed");
  }
  element("parts").disabled = false;
  // Disabling the form took the focus away. It goes back, or if its control is gone, to where that was.
  if (form.contains(pressed) && [document.body, pressed, element("stop")].includes(document.activeElement)) {
    (pressed.checkVisibility() ? pressed : part).focus({ preventScroll: true });
  }
}

// The page follows the wallet to another account, but only once the steps under way are over.
async function follow(accounts) {
  newestAccounts = accounts;
  while (isActing()) await pause(200);
  const [account] = newestAccounts;
  warn("locked", account ? "" : "Your wallet is locked or disconnected. Open it before you change anything.");
  if (!account || account.toLowerCase() === owner) return;
  owner = account.toLowerCase();
  for (const id in shown) element(id).innerHTML = shown[id] = "";
  say(`Your wallet has switched to ${shortened(owner)}, so this page has too.`, "done");
  await refresh();
}

async function connect(kind, method) {
  const chosen = walletOf(kind);
  const [account] = await ask(chosen, { method });
  if (owner) return;
  if (!account) throw new Error("Your wallet is locked or disconnected. Connect it again.");
  [wallet, owner] = [chosen, account.toLowerCase()];
  if (kind !== "invited") sessionStorage.setItem("wallet", kind);
  wallet.on?.("accountsChanged", follow);
  say();
  element("welcome").hidden = true;
  element("parts").hidden = element("leave").hidden = false;
  for (;;) {
    if (!document.hidden) await refresh();
    const signIn = document.querySelector("[data-action=sign-in]");
    if (signIn && ["practice", "invited"].includes(kind) && !isActing()) await act(signIn);
    await pause(2000);
  }
}

// Tuesday to Friday follow Monday's time, until they are given one of their own.
function copyToWorkdays(monday) {
  for (const day of [...monday.form.querySelectorAll("[type=time]")].slice(1, 5)) {
    if (day.value === monday.defaultValue) day.value = monday.value;
  }
  monday.defaultValue = monday.value;
}

const tryToConnect = (kind, method) => connect(kind, method).catch((error) => say(error.message, "failed"));

document.onclick = ({ target }) => {
  if (target.dataset.wallet) tryToConnect(target.dataset.wallet, "eth_requestAccounts");
  else if (element("news").contains(target) && element("news").className && target.id !== "stop") say();
};
document.onkeydown = ({ key }) => {
  if (key === "Escape" && element("news").className) say();
};
element("leave").onclick = async () => {
  if (invited) await post("/api/driver/sign-out", {});
  sessionStorage.clear();
  location.reload();
};
document.onsubmit = (event) => {
  event.preventDefault();
  act(event.target);
};
document.onchange = ({ target }) => {
  if (target.name === "monday_at") copyToWorkdays(target);
  if (target.name !== "power_kw") return;
  power_kw = Number(target.value);
  refresh();
};

const remembered = invited ? "invited" : sessionStorage.getItem("wallet");
const anyWallet = document.querySelector("[data-wallet=own]");
findWallets((kind, name) => {
  const button = Object.assign(anyWallet.cloneNode(), { textContent: `Connect ${name}`, hidden: false });
  button.dataset.wallet = kind;
  anyWallet.before(button);
  anyWallet.hidden = true;
  if (kind === remembered) tryToConnect(kind, "eth_accounts");
});
// An announced wallet's kind is a domain name, and it connects once it is found.
if (remembered && !remembered.includes(".")) tryToConnect(remembered, "eth_accounts");
