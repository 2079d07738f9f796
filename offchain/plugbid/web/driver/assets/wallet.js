// Talking to the server, and to a wallet by EIP-1193.

const { chain, invited, practice, publicRpc } = document.body.dataset;
const REFUSED = 4001;
const UNKNOWN_CHAIN = 4902;

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
export const shortened = (address) => `${address.slice(0, 8)}…${address.slice(-4)}`;

// A question that can be asked again. Its answer is undefined if it fails, or takes more than ten seconds.
const look = (wallet, request) => Promise.race([wallet.request(request), pause(10_000)]).catch(() => undefined);

export async function post(path, body, seconds = 120) {
  const response = await fetch(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(1000 * seconds),
  }).catch(() => null);
  const answer = await response?.json().catch(() => undefined);
  if (answer === undefined) throw new Error("The server cannot be reached. Check your connection.");
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}

// Everything that can sign, by kind. The rest of the page knows a signer only as an EIP-1193 provider.
const wallets = new Map();

// On a development chain the server signs with a public key, in place of a wallet.
if (practice) {
  const path = `/api/driver/practice?name=${encodeURIComponent(practice)}`;
  wallets.set("practice", { request: ({ method, params = [] }) => post(path, { method, params }) });
}

// The server keeps the key of a driver whom the operator has invited.
if (invited) {
  wallets.set("invited", { request: ({ method, params = [] }) => post("/api/driver/kept", { method, params }) });
}

// Calls `found` with the kind and the name of each wallet that announces itself by EIP-6963, now or later.
export function findWallets(found) {
  addEventListener("eip6963:announceProvider", ({ detail: { info, provider } }) => {
    if (wallets.has(info.rdns)) return;
    wallets.set(info.rdns, provider);
    found(info.rdns, info.name);
  });
  dispatchEvent(new Event("eip6963:requestProvider"));
}

// The kind "own" is a wallet from before EIP-6963.
export function walletOf(kind) {
  const wallet = kind === "own" ? window.ethereum : wallets.get(kind);
  if (!wallet) throw new Error("This browser has no wallet. Open this page in your wallet app's browser.");
  return wallet;
}

// Why the wallet cannot sign for this owner just now, or nothing if it can.
export async function obstacle(wallet, owner) {
  const [account] = (await look(wallet, { method: "eth_accounts" })) ?? [owner];
  if (!account) return "Your wallet is locked or disconnected. Open it to go on.";
  if (account.toLowerCase() === owner.toLowerCase()) return "";
  return `Your wallet has switched to ${shortened(account)}. Switch back to ${shortened(owner)} to go on.`;
}

async function requireChain(wallet) {
  const isRight = async () => Number(await wallet.request({ method: "eth_chainId" })) === Number(chain);
  if (await isRight()) return;
  const chainId = `0x${Number(chain).toString(16)}`;
  const switchOver = () => wallet.request({ method: "wallet_switchEthereumChain", params: [{ chainId }] });
  await switchOver().catch(async (error) => {
    // MetaMask on a phone wraps the code in an error of its own.
    if (![error.code, error.data?.originalError?.code].includes(UNKNOWN_CHAIN)) return;
    if (!publicRpc) throw new Error(`Your wallet does not know chain ${chain}. Ask the operator how to add it.`);
    const nativeCurrency = { name: "Ether", symbol: "ETH", decimals: 18 };
    const params = [{ chainId, chainName: `Chain ${chain}`, rpcUrls: [publicRpc], nativeCurrency }];
    await wallet.request({ method: "wallet_addEthereumChain", params });
    if (!(await isRight())) await switchOver();
  });
  if (!(await isRight())) throw new Error(`Your wallet is on another network. Switch it to chain ${chain}.`);
}

export async function ask(wallet, { method, params }) {
  try {
    if (params) await requireChain(wallet);
    return await wallet.request({ method, params });
  } catch (error) {
    throw error.code === REFUSED ? new Error("You declined in your wallet, so that step was not taken.") : error;
  }
}

// A transaction that the wallet has replaced never gets a receipt, so this gives up after five minutes.
export async function mined(wallet, hash) {
  for (const end = Date.now() + 300_000; Date.now() < end; await pause(1000)) {
    const receipt = await look(wallet, { method: "eth_getTransactionReceipt", params: [hash] });
    if (receipt && !Number(receipt.status)) throw new Error("The transaction failed, and moved none of your deposit.");
    if (receipt) return;
  }
  throw new Error("The transaction is still on its way. Look in your wallet before you try again.");
}
