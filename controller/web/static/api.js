// The JSON API, and the token that it may need.

import { t } from "./words.js";

const POLL_MS = 5_000;
const TRANSFER_MS = 300_000;

/** `status` is 0 when no answer came. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => Boolean(sessionStorage.getItem("token"));
export const keepToken = (token) => sessionStorage.setItem("token", token.trim());

/** Takes `#token=…` out of the address, so that it isn't bookmarked or shown. */
export function takeTokenFromAddress() {
  if (!location.hash.startsWith("#token=")) return;
  keepToken(new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token"));
  history.replaceState(null, "", location.pathname + location.search);
}

function unanswered() {
  throw new ApiError(0, t("The site did not answer."));
}

const json = async (response) => (await response).json().catch(unanswered);

async function request(path, query, patience_ms, { headers = {}, ...options } = {}) {
  // A header can't carry other characters, and the site then refuses the token as wrong.
  const token = sessionStorage.getItem("token")?.replace(/[^ -~]/g, "?");
  if (token) headers.Authorization = `Bearer ${token}`;
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const url = `api/${path}${given.length ? "?" : ""}${new URLSearchParams(given)}`;
  const signal = AbortSignal.timeout(patience_ms);
  const response = await fetch(url, { ...options, headers, signal }).catch(unanswered);
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new ApiError(response.status, body.error ?? `HTTP ${response.status}`);
}

export const runPath = (runId, rest = "") => `runs/${encodeURIComponent(runId)}${rest}`;

export const poll = (path, query = {}) => json(request(path, query, POLL_MS));

export const get = (path, query = {}) => json(request(path, query, TRANSFER_MS));

export const getFile = async (path, query = {}) => (await request(path, query, TRANSFER_MS)).blob();

export const postFile = (path, query, file) =>
  request(path, query, TRANSFER_MS, { method: "POST", body: file });

export async function command(action, keys = {}) {
  const response = await request("commands", {}, action === "abort" ? POLL_MS : 6 * POLL_MS, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ action, ...keys }),
  });
  const reply = await json(response);
  if (!reply.ok) throw new ApiError(response.status, reply.error);
  return reply;
}
