// The token, and the calls to the node that carry it.

let token = sessionStorage.getItem("token");

export const hasToken = () => Boolean(token);

/** Keeps a token for this tab, or forgets it. */
export function setToken(value) {
  token = value;
  if (value) sessionStorage.setItem("token", value);
  else sessionStorage.removeItem("token");
}

/** Moves a token out of the address bar, and says whether there was one. */
export function takeTokenFromAddress() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given === null) return false;
  history.replaceState(null, "", location.pathname);
  setToken(given);
  return true;
}

/** The API's error shape. */
class Failure extends Error {
  constructor({ code, message, hint }) {
    super(message);
    Object.assign(this, { code, hint });
  }
}

const unreachable = () =>
  new Failure({ code: "unavailable", message: "the node does not answer", hint: "check that it is running" });

/** An answer that is not in the API's shape is that of a proxy in between. */
const fromProxy = (status) =>
  status === 413
    ? new Failure({ code: "too_large", message: "a proxy refuses an upload of this size", hint: "raise its limit, which in nginx is client_max_body_size" })
    : new Failure({ code: "unavailable", message: `a proxy answered ${status} for the node`, hint: "check that the node is running" });

// Paths are relative to the page, which a proxy may serve under a path of its own.
async function call(path, query, { headers, ...options }, read) {
  if (!/^[!-~]+$/.test(token ?? "")) {
    throw new Failure({ code: "unauthorized", message: "the token is malformed", hint: "unlock the console again" });
  }
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  let response, answer;
  try {
    response = await fetch(`${path}?${new URLSearchParams(given)}`, {
      ...options,
      headers: { ...headers, Authorization: `Bearer ${token}` },
    });
    answer = await (response.ok ? read(response) : response.json().catch(() => null));
  } catch {
    throw unreachable();
  }
  if (!response.ok) throw answer?.error?.code ? new Failure(answer.error) : fromProxy(response.status);
  return answer;
}

const json = (response) => response.json();
const get = (path, query = {}) => call(path, query, { signal: AbortSignal.timeout(15_000) }, json);

function form(documents, signature) {
  const body = new FormData();
  if (signature) body.append("signature", signature);
  for (const file of documents) {
    // A browser rewrites quotes and line breaks in a part's file name, but not in a blob.
    body.append("name", new Blob([file.name]));
    body.append("document", file, "document");
  }
  return body;
}

export const rights = () => get("v1/token");
export const status = () => get("v1/status");
export const keyHistory = (peer) => get("v1/history", { peer });
export const ledger = (query) => get("v1/ledger", query);
export const verdict = (slot) => get(`v1/verdicts/${slot}`);

/** Once an answer has begun, the node can show damage only by breaking it off. */
export async function download(slot, index) {
  try {
    return await call(`v1/ledger/${slot}/documents/${index}`, {}, {}, (response) => response.blob());
  } catch (failure) {
    if (failure.code !== "unavailable" || !(await status()).damage.latest.includes(slot)) throw failure;
    const hint = "try again once the node has fetched it from the others, or get it from another member";
    throw new Failure({ code: "store", message: "the node's copy of the document is damaged", hint });
  }
}

export const sign = (documents, options, idempotencyKey) =>
  call("v1/sign", options, { method: "POST", body: form(documents), headers: { "Idempotency-Key": idempotencyKey } }, json);

export const verify = (documents, signature, options) =>
  call("v1/verify", options, { method: "POST", body: form(documents, signature) }, json);
