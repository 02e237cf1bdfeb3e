/** Makes the SDK's client for one bucket, so that it sends what LakeSoul would, and what strict servers want. */
import { createHash } from "node:crypto";
import { isIP } from "node:net";
import { S3, type S3ClientConfig } from "@aws-sdk/client-s3";
import type { Agents } from "../agents.js";
import type { S3Settings } from "../store.js";

const DEFAULT_REGION = "us-east-1";
/** Some servers insist on the MD5 of a bulk delete, and a bucket with Object Lock on a checksum of each upload. */
const WITH_MD5 = new Set(["DeleteObjectsCommand", "PutObjectCommand", "UploadPartCommand"]);
/** Amazon's directory buckets take no MD5. */
const DIRECTORY_BUCKET = /--x-s3$/;

/** The bucket's own address, by LakeSoul's rule: an endpoint that holds the bucket's name already is that address. */
function bucketUrl(endpoint: string, bucket: string): string | undefined {
  if (endpoint.includes(bucket)) return endpoint;
  const url = new URL(endpoint);
  // No name can stand before a number, so the SDK puts the bucket in the path.
  if (isIP(url.hostname.replace(/^\[(.*)\]$/, "$1"))) return undefined;
  url.hostname = `${bucket}.${url.hostname}`;
  return url.href;
}

/** For Hadoop, which knows nothing of that rule and always adds the bucket itself. */
export function withoutBucket(bucket: string, settings: S3Settings): S3Settings {
  const { endpoint, pathStyle } = settings;
  if (!endpoint || pathStyle !== false) return settings;
  if (endpoint.endsWith(`/${bucket}`))
    return { ...settings, endpoint: endpoint.slice(0, -bucket.length - 1), pathStyle: true };
  return { ...settings, endpoint: endpoint.replace(`://${bucket}.`, "://") };
}

export function makeClient(
  bucket: string,
  settings: S3Settings,
  credentials: S3ClientConfig["credentials"],
  agents: Agents,
): S3 {
  // The SDK is pinned to a release that supports our Node, so its notice about later ones would only alarm.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const { endpoint, region, pathStyle = Boolean(endpoint) } = settings;
  const ownUrl = endpoint && !pathStyle ? bucketUrl(endpoint, bucket) : undefined;
  let profileRegion: Promise<string> | undefined;
  const client = new S3({
    endpoint,
    region: region ?? (() => (profileRegion ??= new S3({}).config.region().catch(() => DEFAULT_REGION))),
    followRegionRedirects: !endpoint,
    forcePathStyle: pathStyle,
    bucketEndpoint: ownUrl !== undefined,
    credentials,
    requestHandler: { ...agents },
    maxAttempts: 1,
    // Many other servers reject the SDK's newer checksums.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    expectContinueHeader: false,
  });
  if (ownUrl) {
    client.middlewareStack.add((next) => (args) => next({ ...args, input: { ...args.input, Bucket: ownUrl } }), {
      step: "initialize",
      priority: "high",
    });
  }
  if (!DIRECTORY_BUCKET.test(bucket)) sendMd5(client);
  return client;
}

function sendMd5(client: S3): void {
  client.middlewareStack.add(
    (next, context) => (args) => {
      if (!WITH_MD5.has(context.commandName ?? "")) return next(args);
      const { headers, body = "" } = args.request as { headers: Record<string, string>; body?: string | Uint8Array };
      headers["content-md5"] = createHash("md5").update(body).digest("base64");
      // The SDK adds a CRC32 to a bulk delete whatever it is told.
      for (const name of Object.keys(headers)) if (/^x-amz-(sdk-)?checksum-/i.test(name)) delete headers[name];
      return next(args);
    },
    { step: "build", priority: "low" },
  );
}
