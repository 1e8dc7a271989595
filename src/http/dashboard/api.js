// Calls to the public API, and the curl commands that do the same.

/** @typedef {Record<string, string>} Query */
/** @typedef {{method?: string, path: string, query?: Query, file?: File, headers?: Query}} Call */

/** @typedef {Record<string, any>} Reply a reply, or one of its rows */
/** @typedef {{pointer?: string, line?: number, column?: string, detail: string}} Fault */

/** A problem document's faults. */
export class ApiError extends Error {
  /** @param {{status: number, detail?: string, errors?: Fault[]}} problem */
  constructor({ status, detail = "The request failed.", errors }) {
    super(detail);
    this.status = status;
    this.faults = errors?.length ? errors : [{ detail }];
  }
}

export const apiKey = {
  /** @returns {string} */
  get: () => sessionStorage.getItem("smilecast-key") ?? "",
  /** @param {string} key */
  set: (key) => sessionStorage.setItem("smilecast-key", key),
};

/** Relative to the page, so that a proxy may serve it under a prefix. @param {Call} call @returns {string} */
function address({ path, query = {} }) {
  const url = new URL(path, location.href);
  url.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== "")).toString();
  return url.href.replaceAll("%2C", ",");
}

/** @param {Call} call @param {AbortSignal} [signal] @returns {Promise<Response>} */
export async function send(call, signal) {
  const headers = new Headers(call.headers);
  if (apiKey.get()) headers.set("Authorization", `Bearer ${apiKey.get()}`);
  if (call.file) headers.set("Content-Type", "application/octet-stream");
  const response = await fetch(address(call), { method: call.method, body: call.file, headers, signal }).catch(
    (error) => {
      throw signal?.aborted
        ? error
        : new ApiError({
            status: 0,
            detail: "The service cannot be reached, or the file has changed since it was chosen.",
          });
    },
  );
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
  throw new ApiError({ ...problem, status: response.status });
}

/** @param {Call} call @param {AbortSignal} [signal] @returns {Promise<any>} */
export async function json(call, signal) {
  return (await send(call, signal)).json();
}

/** @param {string} name @returns {Promise<File>} */
export async function sample(name) {
  return new File([await (await send({ path: `assets/samples/${name}` })).blob()], name);
}

/** @param {Call} call @param {string} [fileName] what to show before a file is chosen @returns {string} */
export function curl(call, fileName = call.file?.name) {
  /** @param {string} text */
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  return [
    "curl",
    call.method === "PUT" || (call.method && !fileName) ? `-X ${call.method}` : "",
    apiKey.get() ? '-H "Authorization: Bearer $SMILECAST_KEY"' : "",
    fileName ? `--data-binary ${quoted(`@${fileName}`)}` : "",
    quoted(address(call)),
  ]
    .filter(Boolean)
    .join(" ");
}
