// A day-ahead bid from a client that shares no code with plugbid: viem signs it, and fetch posts it.
//
//   PLUGBID_KEY=0x… node scripts/bid_with_viem.mjs http://127.0.0.1:8000
//
// The key's deposit must cover the bid's lock: see `plugbid deposit`. The key needs no ether.
import { setTimeout as sleep } from "node:timers/promises";
import { privateKeyToAccount } from "viem/accounts";

const [api] = process.argv.slice(2);
const key = process.env.PLUGBID_KEY;
if (!api || !key) fail("Usage: PLUGBID_KEY=0x… node scripts/bid_with_viem.mjs API_URL");
const account = privateKeyToAccount(key.startsWith("0x") ? key : `0x${key}`);

const { days, now } = await ask("/api/open-days");
const day = days.find((each) => each.market === "day-ahead") ?? fail("No day-ahead day is open.");

const HOUR = 3600;
const message = {
  dayId: day.day_id,
  owner: account.address,
  nonce: now, // a higher one replaces an earlier bid
  arrival: day.start + 18 * HOUR,
  departure: day.start + 31 * HOUR,
  capacityWh: 60_000,
  initialWh: 25_000,
  targetWh: 45_000,
  floorWh: 12_000,
  maxChargeW: 7_400,
  maxDischargeW: 7_400,
  efficiencyBps: 9_500,
  maxCost: 25_000_000, // millionths of the currency
};
const signature = await account.signTypedData({ ...day.typed_data, message });

let bid = await ask(day.post, {
  method: "POST",
  headers: { "Content-Type": "application/json" },
  body: JSON.stringify({ message, signature }),
});
console.log(`Bid ${bid.id} of ${account.address} is accepted.`);
while (bid.status === "accepted" || bid.status === "relayed") {
  await sleep(250);
  bid = await ask(`/api/bids/${bid.id}`);
}
if (bid.status === "skipped") fail(`It was skipped: ${bid.reason}.`);
console.log(`It is placed, in transaction ${bid.transaction}.`);

async function ask(path, request) {
  const response = await fetch(new URL(path, api), request);
  const answer = await response.json();
  return response.ok ? answer : fail(`The API refused: ${answer.detail}`);
}

function fail(words) {
  console.error(words);
  process.exit(1);
}
