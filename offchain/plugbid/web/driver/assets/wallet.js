// Talking to the server, and to a wallet by EIP-1193.

const { chain, practice } = document.body.dataset;
const REFUSED = 4001;

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

export async function post(path, body) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(path, request).catch(() => null);
  const answer = await response?.json().catch(() => undefined);
  if (answer === undefined) throw new Error("The server cannot be reached. Check your connection.");
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}

// On a development chain the server signs with a public key, in place of a wallet.
const practiceWallet = {
  request: ({ method, params = [] }) =>
    post(`/api/driver/practice?name=${encodeURIComponent(practice)}`, { method, params }),
};

export function walletOf(kind) {
  if (kind === "practice" && practice) return practiceWallet;
  if (window.ethereum) return window.ethereum;
  throw new Error("This browser has no wallet. Open this page in your wallet app's browser.");
}

async function requireChain(wallet) {
  const isRight = async () => Number(await wallet.request({ method: "eth_chainId" })) === Number(chain);
  if (await isRight()) return;
  const chainId = `0x${Number(chain).toString(16)}`;
  await wallet.request({ method: "wallet_switchEthereumChain", params: [{ chainId }] }).catch(() => null);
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
  for (let second = 0; second < 300; second++) {
    const receipt = await wallet.request({ method: "eth_getTransactionReceipt", params: [hash] });
    if (receipt && !Number(receipt.status)) throw new Error("The transaction failed, and moved none of your deposit.");
    if (receipt) return;
    await pause(1000);
  }
  throw new Error("The transaction is still on its way. Look in your wallet before you try again.");
}
