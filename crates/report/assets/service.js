// Requests to the service that served this page.

/** The token lasts as long as the tab, and never appears in an address. */
const TOKEN_KEY = "meltwatch-token";
const TIMEOUT_MS = 5000;

/** The service answered, and said no. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} cause
   */
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

/** @param {string} token */
export function setToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

export function hasToken() {
  return Boolean(sessionStorage.getItem(TOKEN_KEY));
}

/**
 * Gets a route, or posts `body` to it as JSON.
 * @param {string} route Relative, so that the page also works behind a proxy's prefix.
 * @param {object} [body]
 */
export async function request(route, body, timeoutMs = TIMEOUT_MS) {
  const headers = new Headers(body ? { "Content-Type": "application/json" } : {});
  if (hasToken()) headers.set("Authorization", `Bearer ${sessionStorage.getItem(TOKEN_KEY)}`);
  const response = await fetch(route, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers,
    cache: "no-store",
    signal: AbortSignal.timeout(timeoutMs),
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({}));
  throw new Refusal(response.status, answer.error ?? `HTTP status ${response.status}`);
}

/** @param {unknown} error */
export function explain(error) {
  return error instanceof Refusal ? error.message : "The service does not answer";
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
