// Calls the JSON API.

export class ApiError extends Error {
  /**
   * @param {number} status 0 if there was no response.
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {Query} query */
export function queryString(query) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== null && value !== "");
  return given.length ? `?${new URLSearchParams(given.map(([name, value]) => [name, `${value}`]))}` : "";
}

/**
 * @template T
 * @param {string} path
 * @param {Query} query
 * @returns {Promise<T>}
 */
export function get(path, query = {}) {
  return send("GET", path + queryString(query));
}

/**
 * @template T
 * @param {string} method
 * @param {string} path
 * @param {object | string} [body] A string is sent unchanged, and anything else as JSON.
 * @returns {Promise<T>}
 */
export async function send(method, path, body) {
  const request = { method, body: typeof body === "object" ? JSON.stringify(body) : body };
  const response = await fetch(`/api/v1${path}`, request).catch(() => {
    throw new ApiError(0, "Cannot reach Brolly. If you use kubectl port-forward, check that it is still running.");
  });
  const answer = await response.json().catch(() => ({ error: `Brolly responded with status ${response.status}` }));
  if (response.status === 401 && !path.startsWith("/auth/")) dispatchEvent(new Event("loggedout"));
  if (!response.ok) throw new ApiError(response.status, answer.error);
  return answer;
}

/** @type {Record<string, string>} */
export const PLURALS = {
  Route: "routes",
  Ingress: "ingresses",
  Pool: "pools",
  Backend: "backends",
  Listener: "listeners",
};

/**
 * An object's path, in the API and in the dashboard alike.
 * @param {string} kind
 * @param {{namespace?: string, name: string}} metadata
 */
export function pathOf(kind, { namespace, name }) {
  return `/${[PLURALS[kind], namespace, name].flatMap((part) => (part ? encodeURIComponent(part) : [])).join("/")}`;
}
