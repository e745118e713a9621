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

/** The replica to which reads are restricted. If it is empty, they cover all replicas. */
export const selected = { replica: "" };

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
  return send("GET", path + queryString({ replica: path.startsWith("/auth/") ? "" : selected.replica, ...query }));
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
    throw new ApiError(0, "Cannot reach Brolly. Check that brolly dashboard or kubectl port-forward is still running.");
  });
  const answer = await response.json().catch(() => ({ error: `Brolly responded with status ${response.status}` }));
  if (response.status === 401 && !path.startsWith("/auth/")) dispatchEvent(new Event("loggedout"));
  if (!response.ok) throw new ApiError(response.status, answer.error);
  dispatchEvent(new CustomEvent("answered", { detail: { path, coverage: answer.replicas } }));
  return answer;
}

/** @type {Record<string, string>} */
export const PLURALS = {
  Route: "routes",
  Ingress: "ingresses",
  Pool: "pools",
  Backend: "backends",
  Listener: "listeners",
  GatewayClass: "gatewayclasses",
  Gateway: "gateways",
  ListenerSet: "listenersets",
  HTTPRoute: "httproutes",
  GRPCRoute: "grpcroutes",
  TLSRoute: "tlsroutes",
  TCPRoute: "tcproutes",
  UDPRoute: "udproutes",
  BackendTLSPolicy: "backendtlspolicies",
  FilterSet: "filtersets",
};

/** The kinds that are always in the menu. */
export const MAIN_KINDS = ["Route", "Ingress", "Pool", "Backend", "Listener"];
export const EDITABLE_KINDS = ["Route", "Pool", "Backend", "Listener"];
/** The kinds of which one object can have several routes. */
export const KINDS_WITH_PATHS = ["Ingress", "HTTPRoute", "GRPCRoute", "TLSRoute", "TCPRoute", "UDPRoute"];

/**
 * The kinds of Gateway API that have objects which the user may list.
 * @returns {Promise<string[]>}
 */
export function gatewayKinds() {
  return /** @type {Promise<{kinds: string[]}>} */ (get("/gateway-kinds")).then(
    ({ kinds }) => Object.keys(PLURALS).filter((kind) => kinds.includes(kind)),
    () => [],
  );
}

/**
 * The title of a kind's list, such as `HTTPRoutes`.
 * @param {string} kind
 */
export function pluralTitle(kind) {
  return kind.slice(0, -1) + (PLURALS[kind] ?? "").slice(kind.length - 1);
}

/**
 * An object's path, in the API and in the dashboard alike.
 * @param {string} kind
 * @param {{namespace?: string, name: string}} metadata
 */
export function pathOf(kind, { namespace, name }) {
  return `/${[PLURALS[kind], namespace, name].flatMap((part) => (part ? encodeURIComponent(part) : [])).join("/")}`;
}
