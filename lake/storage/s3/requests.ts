import { createHash } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { S3 } from "@aws-sdk/client-s3";
import { messageOf, Refusal } from "../../../policy/refusal.js";
import type { StorageSettings } from "../store.js";

export interface S3Tuning {
  tries: number;
  /** The pause before the second try. It doubles each time. */
  firstPauseMs: number;
  /** How long the server may stay silent. */
  silenceMs: number;
  /** The size of an upload's first parts. S3 takes none under 5 MiB but the last. */
  partBytes: number;
  partsInFlight: number;
}

const DEFAULT_TUNING: S3Tuning = {
  // The pauses add up to between 6 and 13 s. Past that the task fails, and is tried again as a whole.
  tries: 8,
  firstPauseMs: 100,
  silenceMs: 30_000,
  // With the part that is being filled, a writer holds 32 MiB.
  partBytes: 8 << 20,
  partsInFlight: 3,
};

export interface Attempt {
  /** For the SDK. */
  options: { abortSignal: AbortSignal };
  /** Says that the server is still answering. */
  progress(): void;
}

/** What a request is for, in words that complete "Cannot …", and the permission that it needs. */
export interface Purpose {
  action: string;
  permission: string;
  /** A multiple of the silence that is allowed. */
  patience?: number;
}

interface SdkError extends Error {
  $metadata?: { httpStatusCode?: number; clockSkewCorrected?: boolean };
}

/** A request's last failure. It drops the SDK's own error, which can quote signed headers. */
export type S3Failure = Error & { code?: string; status?: number };

/** Failures in the 400s that a later try can get past. */
const PASSING_CODES = new Set([
  "BadDigest",
  "ConditionalRequestConflict",
  "IncompleteBody",
  "OperationAborted",
  "RequestTimeout",
  "RequestTimeTooSkewed",
  "SlowDown",
  "XAmzContentSHA256Mismatch",
]);
/** Failures that end this request, but that the task can get past by starting afresh. */
const FRESH_START_CODES = new Set(["ExpiredToken", "InvalidPart", "NoSuchUpload", "TokenRefreshRequired"]);
const DEFAULT_REGION = "us-east-1";

/** An S3 client whose requests are retried, never hang, and fail in words that name the mend. */
export class S3Requests {
  readonly tuning: S3Tuning;
  readonly client: S3;
  private readonly server: string;

  constructor(settings: StorageSettings, tuning: Partial<S3Tuning>) {
    this.tuning = { ...DEFAULT_TUNING, ...tuning };
    this.client = makeClient(settings);
    this.server = settings.endpoint?.replace(/\/\/.*@/, "//") ?? "S3";
  }

  async send<T>(purpose: Purpose, request: (attempt: Attempt) => Promise<T>): Promise<T> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.withinSilence(purpose, request);
      } catch (error) {
        if (tries >= this.tuning.tries || !mayPass(error as SdkError)) throw this.explain(purpose, error as SdkError);
        await this.pause(tries);
      }
    }
  }

  /** Random, so that workers that were throttled together do not come back together. */
  pause(tries: number): Promise<void> {
    return delay(this.tuning.firstPauseMs * 2 ** (tries - 1) * (0.5 + Math.random() / 2));
  }

  private async withinSilence<T>({ patience = 1 }: Purpose, request: (attempt: Attempt) => Promise<T>): Promise<T> {
    const limitMs = this.tuning.silenceMs * patience;
    const controller = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    // A race, since the search for credentials does not heed the signal.
    const silence = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        reject(new Error(`no answer for ${Math.round(limitMs / 1000)} s`));
        controller.abort();
      }, limitMs);
    });
    try {
      const attempt = { options: { abortSignal: controller.signal }, progress: (): void => void timer?.refresh() };
      return await Promise.race([request(attempt), silence]);
    } finally {
      clearTimeout(timer);
      timer = undefined;
    }
  }

  private explain({ action, permission }: Purpose, error: SdkError): S3Failure {
    if (error instanceof Refusal) return error;
    const code = error.name;
    const status = error.$metadata?.httpStatusCode;
    const said = status && /^Unknown/.test(error.message) ? `HTTP ${status}` : `${code}: ${messageOf(error)}`;
    const fail = (Kind: new (message: string) => Error, why: string): S3Failure =>
      Object.assign(new Kind(`Cannot ${action}: ${why}`), { code, status });

    if (code === "CredentialsProviderError") {
      return fail(
        Refusal,
        "found no S3 credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give this machine a role.",
      );
    }
    if (!status) return fail(Error, `the connection to ${this.server} failed (${messageOf(error)}).`);
    if (mayPass(error) || FRESH_START_CODES.has(code)) return fail(Error, `${this.server} answered ${said}`);
    if (status === 401 || status === 403) {
      return fail(
        Refusal,
        `${this.server} denied access (${said}). Check the access key and its secret, and that they have ${permission}.`,
      );
    }
    if (code === "NoSuchBucket") return fail(Refusal, `${this.server} has no such bucket. Check AWS_ENDPOINT.`);
    if (status === 404) return fail(Refusal, `there is no such file at ${this.server}.`);
    if (status === 412) return fail(Refusal, "another file is at that path, and Dredge never replaces one.");
    return fail(
      Refusal,
      `${this.server} answered ${said}. Check AWS_ENDPOINT, AWS_REGION and fs.s3a.path.style.access.`,
    );
  }
}

function mayPass(error: SdkError): boolean {
  if (error instanceof Refusal || error.name === "CredentialsProviderError") return false;
  const status = error.$metadata?.httpStatusCode;
  // S3 can also fail after it has sent 200.
  if (!status || status < 300 || error.$metadata?.clockSkewCorrected) return true;
  return status === 408 || status === 429 || (status >= 500 && status !== 501) || PASSING_CODES.has(error.name);
}

function makeClient({ endpoint, region, accessKey, secretKey, sessionToken, pathStyle }: StorageSettings): S3 {
  // The SDK is pinned to a release that supports our Node, so its notice about later ones would only alarm.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  let profileRegion: Promise<string> | undefined;
  const client = new S3({
    endpoint,
    region: region ?? (() => (profileRegion ??= new S3({}).config.region().catch(() => DEFAULT_REGION))),
    followRegionRedirects: !endpoint,
    forcePathStyle: pathStyle ?? Boolean(endpoint),
    ...(accessKey &&
      secretKey && { credentials: { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken } }),
    maxAttempts: 1,
    // Many other servers reject the SDK's newer checksums. The signature covers each body anyway.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    expectContinueHeader: false,
  });
  // Those servers also insist on the MD5 of a bulk delete, which the SDK no longer sends.
  client.middlewareStack.add(
    (next, context) => (args) => {
      const request = args.request as { headers: Record<string, string>; body: string };
      if (context.commandName === "DeleteObjectsCommand") {
        request.headers["content-md5"] = createHash("md5").update(request.body).digest("base64");
      }
      return next(args);
    },
    { step: "build" },
  );
  return client;
}

/** Of a location, `s3://bucket/key`. */
export function objectAt(location: string): { Bucket: string; Key: string } {
  const [Bucket = "", ...segments] = location.slice("s3://".length).split("/");
  return { Bucket, Key: segments.join("/") };
}

/** Undefined where the request fails with 404. */
export async function unlessMissing<T>(request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    const { status, code } = error as S3Failure;
    if (status === 404 && code !== "NoSuchBucket") return undefined;
    throw error;
  }
}
