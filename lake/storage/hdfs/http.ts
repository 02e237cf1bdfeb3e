/** Plain `node:http`, since `fetch` fails on the "100 Continue" that a DataNode sends unasked. */
import http, { type ClientRequest, type IncomingMessage, type OutgoingHttpHeaders } from "node:http";
import https from "node:https";
import { text } from "node:stream/consumers";
import { PermanentError } from "../../../util/errors.js";
import { newAgents } from "../agents.js";
import { readFailure } from "./failures.js";

export type Query = Record<string, string | number | boolean | undefined>;

export interface Exchange {
  /** The caller ends it. */
  request: ClientRequest;
  /** A success or a redirect. Anything else rejects. */
  response: Promise<IncomingMessage>;
}

/** What a NameNode or a gateway said. */
export interface HdfsResponse {
  response: IncomingMessage;
  url: URL;
  /** The path as a DataNode must be given it. */
  dataNodePath: string;
}

const API = "/webhdfs/v1";

/** HttpFS trims each parameter, and would so change a name that starts or ends with a space or a control character. */
export function wouldBeTrimmed(parameter: string): boolean {
  return /^[ \p{Cc}]|[ \p{Cc}]$/u.test(parameter);
}

function encoded(path: string): string {
  return API + path.split("/").map(encodeURIComponent).join("/");
}

export function urlOf(base: string, path: string, query: Query): URL {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value === undefined ? [] : [`${name}=${encodeURIComponent(value)}`],
  );
  return new URL(`${base}${encoded(path)}?${pairs.join("&")}`);
}

/**
 * Where a redirect sends the request, if the answer is one. A NameNode leaves `+` and letters beyond ASCII unescaped
 * there, which a DataNode can read as another name, so we write the path ourselves.
 */
export function redirectOf({ response, url: asked, dataNodePath }: HdfsResponse): URL | undefined {
  const { statusCode = 0, headers } = response;
  if (statusCode < 300 || !headers.location) return undefined;
  response.resume();
  const target = new URL(headers.location, asked);
  if (asked.protocol === "https:" && target.protocol !== "https:") {
    throw new PermanentError(`${asked.origin} redirects to ${target.origin}, without TLS. Turn TLS on there too.`);
  }
  const at = target.pathname.indexOf(`${API}/`);
  if (at >= 0) target.pathname = target.pathname.slice(0, at) + encoded(dataNodePath);
  return target;
}

export async function readJson<T>(response: IncomingMessage): Promise<T> {
  const body = await text(response);
  try {
    return JSON.parse(body || "{}") as T;
  } catch {
    throw new Error(`its answer, HTTP ${response.statusCode}, is not WebHDFS's`);
  }
}

export class Connections {
  private readonly agents = newAgents({ keepAlive: true });

  start(method: string, url: URL, signal?: AbortSignal, headers: OutgoingHttpHeaders = {}): Exchange {
    // The header is for a cluster that guards against forged requests from browsers.
    const options = { method, signal, headers: { "x-xsrf-header": "dredge", ...headers } };
    const request =
      url.protocol === "https:"
        ? https.request(url, { ...options, agent: this.agents.httpsAgent })
        : http.request(url, { ...options, agent: this.agents.httpAgent });
    const response = new Promise<IncomingMessage>((resolve, reject) => {
      request.on("response", resolve).on("error", reject);
    }).then(async (answer) => {
      if ((answer.statusCode ?? 0) >= 400) throw await readFailure(answer);
      return answer;
    });
    return { request, response };
  }

  send(method: string, url: URL, signal: AbortSignal, headers?: OutgoingHttpHeaders): Promise<IncomingMessage> {
    const { request, response } = this.start(method, url, signal, headers);
    request.end();
    return response;
  }

  close(): void {
    this.agents.httpAgent.destroy();
    this.agents.httpsAgent.destroy();
  }
}
