// The monitor's routes. With a token, the browser asks for it and sends it, so the page never holds it.

const PATIENCE = { GET: 8_000, POST: 25_000 }; // ms

/** `status` is 0 if no answer came. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function ask(path, { signal, ...options }) {
  // Relative to the page, for a proxy's sake, but without a user and password: fetch refuses an address with those.
  const address = new URL(path, location.origin + location.pathname);
  const request = new AbortController();
  const timer = setTimeout(() => request.abort(), PATIENCE[options.method]);
  signal?.addEventListener("abort", () => request.abort());
  try {
    const response = await fetch(address, { ...options, signal: request.signal });
    return [response, await response.json()];
  } catch {
    throw new ApiError(0, "the monitor does not answer");
  } finally {
    clearTimeout(timer);
  }
}

function accepted([response, body]) {
  if (!response.ok) throw new ApiError(response.status, body.error);
  return body;
}

export async function get(route, signal, channel) {
  const query = channel ? `?channel=${encodeURIComponent(channel)}` : "";
  return accepted(await ask(`api/${route}${query}`, { method: "GET", signal }));
}

/** Why counting or saving makes no progress; null if both do. */
export async function hindrance(signal) {
  const [, body] = await ask("healthz", { method: "GET", signal });
  return body.reason;
}

export async function acknowledge(which) {
  const headers = { "Content-Type": "application/json" };
  return accepted(await ask("api/ack", { method: "POST", headers, body: JSON.stringify(which) }));
}
