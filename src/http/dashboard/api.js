// Calls to the public API, and the curl commands that do the same.

/** @typedef {Record<string, string>} Query */
/** @typedef {{method?: string, path: string, query?: Query, file?: File, headers?: Query}} Call */

/** A problem document's messages. */
export class ApiError extends Error {
  /** @param {number} status @param {string[]} messages */
  constructor(status, messages) {
    super(messages.join("; "));
    this.status = status;
    this.messages = messages;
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

/** @param {{detail?: string, errors?: {pointer?: string, line?: number, column?: string, detail: string}[]}} problem @returns {string[]} */
export function messagesOf(problem) {
  const placed = problem.errors?.map(({ pointer, line, column, detail }) => {
    const place = line ? `Line ${line}${column ? `, column ${column}` : ""}` : pointer?.slice(1);
    return place ? `${place}: ${detail}` : detail;
  });
  return placed ?? [problem.detail ?? "The request failed."];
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
        : new ApiError(0, ["The service cannot be reached, or the file has changed since it was chosen."]);
    },
  );
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
  throw new ApiError(response.status, messagesOf(problem));
}

/** @param {Call} call @param {AbortSignal} [signal] @returns {Promise<any>} */
export async function json(call, signal) {
  return (await send(call, signal)).json();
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
