// Must type-check against the types that openapi-typescript makes of the served spec.
import type { components, operations } from "./spec";

type Schemas = components["schemas"];
type Parameters<Name extends keyof operations> = operations[Name]["parameters"];

export const prices: Schemas["PriceRequest"] = {
  model: { type: "heston_nandi", omega: 1e-6 },
  state: { h: 1e-4 },
  options: [{ type: "put", strike: 4800, days: 21 }],
};
export const fit: Schemas["FitRequest"] = { type: "dcs", fixed: { rs_scale: 1 } };
export const job: Pick<Schemas["JobReply"], "result"> = { result: { converged: true } };
export const table: Parameters<"read_job"> = { path: { id: "a" }, query: { format: "csv" } };
export const guarded: Parameters<"put_series"> = {
  path: { name: "spx" },
  query: { force: true },
  header: { "Idempotency-Key": "a", "If-Match": '"1"' },
};
export const cached: Parameters<"read_set"> = { path: { name: "spx" }, header: { "If-None-Match": '"1"' } };
export const location = (headers: operations["fits"]["responses"][202]["headers"]): string | undefined => headers.Location;
export const tag = (headers: operations["read_series"]["responses"][200]["headers"]): string | undefined => headers.ETag;
