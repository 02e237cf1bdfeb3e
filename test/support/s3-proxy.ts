import { once } from "node:events";
import { createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { S3_DOMAIN } from "../../dev/s3.js";
import type { StorageSettings } from "../../lake/storage/store.js";
import { whenTestEnds } from "./cleanup.js";

export type Operation =
  | "head"
  | "get"
  | "put"
  | "list"
  | "delete"
  | "bulkDelete"
  | "startUpload"
  | "uploadPart"
  | "completeUpload"
  | "abortUpload"
  | "listUploads";

export interface S3Request {
  operation: Operation;
  key: string;
  /** Path and query, as sent. */
  url: string;
  partNumber?: number;
  headers: IncomingMessage["headers"];
  /** Of the request's body. */
  bytes: number;
}

export type Fault =
  /** Answers so, without asking the server. */
  | { status: number; code: string }
  | { status: number; body: string }
  /** 503 SlowDown. */
  | "throttle"
  /** Closes the connection before the server hears of the request. */
  | "drop"
  /** The server does its work, and then the connection closes. */
  | "loseReply"
  /** The reply's body breaks off half way. */
  | "cutBody"
  /** The reply's body stops half way, and the connection stays open. */
  | "stallBody"
  /** A listing has no token for its next page, as from a server that knows only ListObjects. */
  | "dropToken"
  /** Never answers. */
  | "hang"
  /** Holds the request until this resolves, then passes it on. */
  | { until: Promise<unknown> };

export interface Rule {
  /** Every operation, by default. */
  on?: Operation | Operation[];
  when?: (request: S3Request) => boolean;
  /** Every time, by default. */
  times?: number;
}

/**
 * A proxy on loopback in front of the test's own S3 server, which counts requests and injects faults.
 * Give `proxy.settings` to `openStore`, or `proxy.env` to Dredge.
 */
export async function newS3Proxy(upstream: StorageSettings) {
  const target = new URL(upstream.endpoint!);
  const requests: S3Request[] = [];
  let rules: (Rule & { fault: Fault; hits: number })[] = [];
  let refusals: { matches: (key: string) => boolean; code: string }[] = [];

  async function serve(incoming: IncomingMessage, response: ServerResponse) {
    const body = await buffer(incoming);
    const seen = describe(incoming, body.length);
    requests.push(seen);
    const rule = rules.find(
      ({ on, when, times = Infinity, hits }) =>
        hits < times && [on ?? seen.operation].flat().includes(seen.operation) && (when?.(seen) ?? true),
    );
    if (rule) rule.hits++;
    const fault = rule?.fault === "throttle" ? { status: 503, code: "SlowDown" } : rule?.fault;

    if (fault === "hang") return;
    if (fault === "drop") return void response.destroy();
    if (typeof fault === "object") {
      if ("status" in fault) return answer(response, fault.status, "body" in fault ? fault.body : errorXml(fault.code));
      await fault.until;
    }
    if (seen.operation === "bulkDelete" && refusals.length > 0) return deleteAllButRefused(incoming, body, response);

    const { method, url: path, headers } = incoming;
    const outgoing = request({ host: target.hostname, port: target.port, method, path, headers }).end(body);
    const [reply] = (await once(outgoing, "response")) as [IncomingMessage];
    const replyBody = await buffer(reply);
    if (fault === "loseReply") return void response.destroy();
    if (fault === "dropToken")
      return answer(
        response,
        200,
        replyBody.toString().replace(/<NextContinuationToken>.*<\/NextContinuationToken>/, ""),
      );
    response.writeHead(reply.statusCode!, reply.headers);
    if (fault !== "cutBody" && fault !== "stallBody") return void response.end(replyBody);
    response.write(replyBody.subarray(0, replyBody.length >> 1), () => fault === "cutBody" && response.socket?.end());
  }

  /** A changed body would break its signature, so the proxy deletes the other keys as a client of its own. */
  async function deleteAllButRefused(incoming: IncomingMessage, body: Buffer, response: ServerResponse) {
    const Bucket = incoming.url!.split(/[/?]/)[1]!;
    const client = await s3Client(upstream);
    let results = "";
    for (const [, xml] of body.toString().matchAll(/<Key>(.*?)<\/Key>/gs)) {
      const Key = xml!.replaceAll(/&(\w+);/g, (_, name: string) => ENTITIES[name]!);
      const refusal = refusals.find(({ matches }) => matches(Key));
      if (refusal) results += errorXml(refusal.code, `<Key>${xml}</Key>`);
      else results += await client.deleteObject({ Bucket, Key }).then(() => `<Deleted><Key>${xml}</Key></Deleted>`);
    }
    client.destroy();
    answer(response, 200, `<DeleteResult>${results}</DeleteResult>`);
  }

  const server = createServer((incoming, response) => void serve(incoming, response).catch(() => response.destroy()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const close = () => {
    server.close();
    server.closeAllConnections();
  };
  whenTestEnds(close);

  return {
    settings: { ...upstream, endpoint },
    env: { AWS_ENDPOINT: endpoint },
    requests,
    count: (operation: Operation) => requests.filter((seen) => seen.operation === operation).length,
    /** The first rule that matches applies. `hits` of the result says how often this one has. */
    inject(fault: Fault, rule: Rule = {}): { readonly hits: number } {
      rules.push({ ...rule, fault, hits: 0 });
      return rules.at(-1)!;
    },
    /** Bulk deletes answer 200, but refuse these keys. */
    refuseToDelete(matches: (key: string) => boolean, code = "AccessDenied") {
      refusals.push({ matches, code });
    },
    heal() {
      rules = [];
      refusals = [];
    },
    close,
  };
}

/** A plain client, to see what really is on the server. */
export async function s3Client({ endpoint, region, accessKey, secretKey }: StorageSettings) {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
  const { S3 } = await import("@aws-sdk/client-s3");
  const credentials = { accessKeyId: accessKey!, secretAccessKey: secretKey! };
  return new S3({ endpoint, region, credentials, forcePathStyle: true });
}

/** The keys of the multipart uploads that are open under `s3://bucket/folder`. */
export async function openUploads(settings: StorageSettings, folder: string) {
  const [, , Bucket, ...segments] = folder.split("/");
  const client = await s3Client(settings);
  const { Uploads = [] } = await client.listMultipartUploads({ Bucket, Prefix: `${segments.join("/")}/` });
  client.destroy();
  return Uploads.map((upload) => upload.Key!);
}

const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

function errorXml(code: string, more = "") {
  return `<Error>${more}<Code>${code}</Code><Message>Injected by the test.</Message></Error>`;
}

function answer(response: ServerResponse, status: number, xml: string) {
  response.writeHead(status, { "content-type": "application/xml" }).end(xml);
}

function describe({ method, url, headers }: IncomingMessage, bytes: number): S3Request {
  const [path, queryText] = url!.split("?");
  const query = new URLSearchParams(queryText);
  const bucketIsInHost = headers.host!.includes(`.${S3_DOMAIN}`);
  const key = decodeURIComponent(
    path!
      .split("/")
      .slice(bucketIsInHost ? 1 : 2)
      .join("/"),
  );
  const operations: Record<string, Operation> = {
    HEAD: "head",
    GET: query.has("uploads") ? "listUploads" : key ? "get" : "list",
    PUT: query.has("uploadId") ? "uploadPart" : "put",
    POST: query.has("delete") ? "bulkDelete" : query.has("uploads") ? "startUpload" : "completeUpload",
    DELETE: query.has("uploadId") ? "abortUpload" : "delete",
  };
  return {
    operation: operations[method!]!,
    key,
    url: url!,
    partNumber: Number(query.get("partNumber")) || undefined,
    headers,
    bytes,
  };
}
