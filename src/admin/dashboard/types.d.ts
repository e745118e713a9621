// The API's response types that the dashboard uses. /api/openapi.json has the rest.

interface Session {
  user: string | null;
  replica: string;
  version: string;
  readOnly: string | null;
  analytics: "off" | "replica" | "fleet";
}

interface Coverage {
  total: number;
  answered: number;
  missing: { replica: string; cause: string }[];
  problem?: string;
}

interface Replica {
  name: string;
  ready: boolean;
  terminating: boolean;
  cause?: string;
  version?: string;
  hash?: string;
  started?: number;
}

interface Quantiles {
  p50Ms: number | null;
  p95Ms: number | null;
  p99Ms: number | null;
}

interface Figures extends Quantiles {
  requests: number;
  clientErrors: number;
  errors: number;
}

interface Series {
  step: number;
  items: (Figures & { time: number })[];
}

interface HistoryStart {
  since: number;
  allReplicasSince: number;
}

interface ErrorGroup {
  route: string;
  method: string;
  path: string;
  status: number;
  error: string;
  requests: number;
}

interface Sampled extends Omit<ErrorGroup, "requests"> {
  time: number;
  host: string;
  endpoint: string;
  pod: string;
  requestId: string;
  attempts: { number: number }[];
  micros: number;
  client: string;
}

interface AuditEntry {
  time: number;
  action: string;
  kind: string;
  namespace: string;
  name: string;
  user: string;
  address: string;
  via: string;
  changes: { field: string; old: string | null; new: string | null }[];
}

interface Activity extends Quantiles {
  rate: number;
  statuses: Record<string, number>;
  networkErrors: number;
}

interface Top {
  routes: (Activity & { route: string; pool: string })[];
  endpoints: (Activity & {
    pool: string;
    backend: string;
    address: string;
    pod: string | null;
    inFlight: number;
    verdict: string | null;
  })[];
}

interface Endpoint {
  address: string;
  backend?: string;
  pod?: string;
  state: string;
  circuit?: string;
  cause?: string;
  since?: string;
  healthy: boolean;
  inFlight: number;
}

interface IngressPath {
  route: string;
  path: string;
  backend: string | null;
  health: Health;
}

interface View {
  kind: string;
  metadata: { name: string; namespace?: string };
  spec: { pool?: string; strategy?: string; priority?: number; weight?: number; enabled?: boolean };
  status: {
    ready: boolean;
    reason: string;
    message: string;
    problems: string[];
    summary: string;
    healthyEndpoints: number | null;
    totalEndpoints: number | null;
    endpoints?: Endpoint[];
    paths?: IngressPath[];
  };
  manifest: string;
}

interface Listing {
  total: number;
  items: View[];
}

type Health = "down" | "degraded" | "healthy" | "drained";

interface GraphNode {
  id: string;
  object: string;
  health: Health;
  detail: string;
}

interface Topology {
  totalRoutes: number;
  routes: (GraphNode & { pools: Record<string, string> })[];
  pools: (GraphNode & { backends: GraphNode[] })[];
}

interface Schema {
  $ref?: string;
  type?: string | string[];
  description?: string;
  default?: unknown;
  items?: Schema;
  properties?: Record<string, Schema>;
}

interface Operation {
  summary: string;
  tags: string[];
  parameters: { name: string; in: "path" | "query"; description?: string; schema: Schema }[];
  requestBody?: { content: { "application/json": { example: unknown } } };
  responses: Record<string, { content: { "application/json": { schema: Schema } } }>;
}

interface OpenApi {
  paths: Record<string, Record<string, Operation>>;
  components: { schemas: Record<string, Schema> };
}

// The dashboard's own types.

type Child = Node | string | number | null | undefined | false | Child[];

type Query = Record<string, string | number | boolean | null | undefined>;

type Column<Row> = [heading: string, cell: (row: Row) => Child, className?: string];

interface Page {
  session: Session;
  query: URLSearchParams;
  /** Aborted when the user leaves the page. */
  signal: AbortSignal;
}
