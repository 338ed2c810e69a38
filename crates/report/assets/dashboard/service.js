// Requests to the service that served this page.

import { sentence } from "../format.js";

/** The token lasts as long as the tab, and never appears in an address. */
const TOKEN_KEY = "meltwatch-token";
const TIMEOUT_MS = 5000;
/** For what reads a whole build from the journal. */
export const REPORT_TIMEOUT_MS = 120_000;

/** The service answered, and said no. */
export class Refusal extends Error {
  #token;

  /**
   * @param {number} status
   * @param {string} cause
   * @param {string | null} token The one that was sent.
   */
  constructor(status, cause, token) {
    super(sentence(cause));
    this.status = status;
    this.#token = token;
  }

  /** Another may have been given while the request was under way. */
  isOfCurrentToken() {
    return this.#token === sessionStorage.getItem(TOKEN_KEY);
  }
}

/** @param {string} token Empty for none. */
export function setToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

export function hasToken() {
  return Boolean(sessionStorage.getItem(TOKEN_KEY));
}

/**
 * Gets a route, or posts `body` to it as JSON.
 * @param {string} route Relative, so that the page also works behind a proxy's prefix.
 * @param {{ body?: object, timeoutMs?: number, token?: string | null }} options
 */
export async function request(route, options = {}) {
  const { body, timeoutMs = TIMEOUT_MS, token = sessionStorage.getItem(TOKEN_KEY) } = options;
  const headers = new Headers(body ? { "Content-Type": "application/json" } : {});
  if (token) headers.set("Authorization", `Bearer ${token}`);
  const response = await fetch(route, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers,
    cache: "no-store",
    signal: AbortSignal.timeout(timeoutMs),
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({}));
  throw new Refusal(response.status, answer.error ?? `HTTP status ${response.status}`, token);
}

/** @type {(...call: Parameters<typeof request>) => ReturnType<Response["json"]>} */
export async function requestJson(route, options) {
  return (await request(route, options)).json();
}

/** @param {unknown} error */
export function explain(error) {
  return error instanceof Refusal ? error.message : "The service does not answer.";
}

/**
 * Runs `task` for ever, one at a time, so that a slow service is asked less often.
 * @param {number} pauseMs
 * @param {() => Promise<void>} task
 * @param {(error: unknown) => void} onError
 */
export async function poll(pauseMs, task, onError) {
  for (;;) {
    await task().catch(onError);
    await new Promise((resume) => setTimeout(resume, pauseMs));
  }
}
