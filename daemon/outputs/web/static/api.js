// Requests to the daemon. Paths are relative, so the page also works under a proxy's prefix.

import { queryOf } from "./dom.js";

const TIMEOUT_MS = 60_000;

export class Refusal extends Error {
  constructor(body) {
    super(body.error);
    this.facts = body;
    this.code = body.code;
  }
}

async function request(path, query, options) {
  const headers = { "X-Requested-With": "fetch", "Content-Type": "application/json" };
  const reply = await fetch(path + queryOf(query), { headers, ...options }).catch(() => null);
  if (reply?.ok) return reply;
  const body = await reply?.json().catch(() => null);
  throw new Refusal(body ?? { code: reply ? "failed" : "no_connection" });
}

export async function get(path, query = {}, timeoutMs = TIMEOUT_MS) {
  return (await request(path, query, { signal: AbortSignal.timeout(timeoutMs) })).json();
}

export async function getPage(path, query) {
  const reply = await request(path, query, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  return { items: await reply.json(), hasMore: reply.headers.has("Link") };
}

export async function send(method, path, body = {}, query = {}) {
  return (await request(path, query, { method, body: JSON.stringify(body) })).json();
}

export async function download(path, query) {
  const reply = await request(path, query, {});
  const link = document.createElement("a");
  link.download = reply.headers.get("Content-Disposition").match(/filename="(.*)"/)[1];
  link.href = URL.createObjectURL(await reply.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), TIMEOUT_MS);
}
