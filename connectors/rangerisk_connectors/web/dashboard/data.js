// Asks the server. An unchanged answer comes back as the same object, so callers can skip their work.

const MOST_KEPT = 20;
const PATIENCE_MS = 10_000;
const kept = new Map();

export class NotFound extends Error {}

export async function get(path, query = {}) {
  const url = `${path}?${new URLSearchParams(query)}`;
  const old = kept.get(url);
  const response = await fetch(url, {
    cache: "no-store",
    headers: old?.tag ? { "If-None-Match": old.tag } : {},
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  // The login has ended, and the page's own address now asks for the token.
  if (response.headers.get("WWW-Authenticate")?.includes("rangerisk")) location.reload();
  if (response.status === 304) return old.data;
  const data = await response.json();
  if (response.status === 404) throw new NotFound(data.error);
  if (data.error) throw new Error(data.error);
  kept.delete(url);
  kept.set(url, { tag: response.headers.get("ETag"), data });
  if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value);
  return data;
}
