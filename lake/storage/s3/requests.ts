import type { S3 } from "@aws-sdk/client-s3";
import { messageOf, PermanentError } from "../../../util/errors.js";
import { newAgents } from "../agents.js";
import { PROXY_WANTS_LOGIN, proxyHint } from "../proxy.js";
import type { S3Access, S3Settings } from "../store.js";
import { pauseAfter, type Tuning, withinSilence } from "../timeouts.js";
import { makeClient, withoutBucket } from "./client.js";
import { ChangingCredentials, hasNoSource } from "./credentials.js";

export interface S3Attempt {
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
  timeoutFactor?: number;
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
/** The credentials themselves are wrong, as they are for a while when a rotation revokes the old before it saves the new. */
const BAD_CREDENTIALS_CODES = new Set(["InvalidAccessKeyId", "InvalidToken", "SignatureDoesNotMatch"]);
/** How Alibaba's OSS and Tencent's COS refuse a bucket in the path. */
const WANTS_BUCKET_IN_HOST = new Set(["SecondLevelDomainForbidden", "PathStyleDomainForbidden"]);
/** Each search for credentials can wait out timeouts of its own. */
const CREDENTIAL_TRIES = 4;

/** Requests to one bucket that are retried, never hang, and fail in words that name the fix. */
export class S3Requests {
  client: S3;
  /** As in the SDK's own agents. */
  private readonly agents = newAgents({ keepAlive: true, maxSockets: 50 });
  private pathStyle: boolean | undefined;
  /** Of the last request, which the SDK derives from the endpoint, the region and the style. */
  private lastAddress: URL | undefined;
  private readonly changing: ChangingCredentials | undefined;
  private readonly server: string;

  constructor(
    private readonly bucket: string,
    readonly settings: S3Settings,
    readonly tuning: Tuning,
  ) {
    if (!settings.accessKey || !settings.secretKey)
      this.changing = new ChangingCredentials(tuning.renewalMs, this.agents);
    this.client = this.connect(settings.pathStyle);
    this.server = settings.endpoint?.replace(/\/\/.*@/, "//") ?? "S3";
  }

  async send<T>(purpose: Purpose, request: (attempt: S3Attempt) => Promise<T>): Promise<T> {
    const silenceMs = this.tuning.silenceMs * (purpose.timeoutFactor ?? 1);
    for (let tries = 1; ; tries++) {
      const { client } = this;
      const credentials = this.changing?.inUse;
      try {
        return await withinSilence(silenceMs, ({ signal, progress }) =>
          request({ options: { abortSignal: signal }, progress }),
        );
      } catch (caught) {
        const error = caught as SdkError;
        const isWorthAnother =
          mayPass(error) ||
          this.changesStyle(error, client) ||
          (error.name === "CredentialsProviderError" && tries < CREDENTIAL_TRIES && !hasNoSource()) ||
          (isDenial(error) && (await withinSilence(silenceMs, async () => this.changing?.haveChanged(credentials))));
        if (tries >= this.tuning.tries || !isWorthAnother) throw this.explain(purpose, error);
        await this.pause(tries);
      }
    }
  }

  pause(tries: number): Promise<void> {
    return pauseAfter(tries, this.tuning);
  }

  close(): void {
    this.agents.httpAgent.destroy();
    this.agents.httpsAgent.destroy();
  }

  /** Undefined until a request has been made. */
  get access(): S3Access | undefined {
    const { bucket, settings, pathStyle, lastAddress: address, changing } = this;
    const credentials = changing && (() => changing.forOthers());
    return address && { settings: withoutBucket(bucket, { ...settings, pathStyle }), address, credentials };
  }

  private connect(pathStyle: boolean | undefined): S3 {
    const { accessKey = "", secretKey = "", sessionToken } = this.settings;
    const credentials = this.changing?.provider ?? { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken };
    const client = makeClient(this.bucket, { ...this.settings, pathStyle }, credentials, this.agents);
    client.middlewareStack.add(
      (next) => (args) => {
        const { protocol, hostname, port } = args.request as { protocol: string; hostname: string; port?: number };
        this.lastAddress = new URL(`${protocol}//${hostname}:${port ?? ""}`);
        return next(args);
      },
      { step: "build" },
    );
    this.pathStyle = pathStyle;
    return client;
  }

  /** Where no style was set, the server's word settles it. */
  private changesStyle(error: SdkError, used: S3): boolean {
    if (!WANTS_BUCKET_IN_HOST.has(error.name) || this.settings.pathStyle !== undefined) return false;
    if (this.pathStyle === undefined) this.client = this.connect(false);
    return this.client !== used;
  }

  private explain({ action, permission }: Purpose, error: SdkError): S3Failure {
    if (error instanceof PermanentError) return error;
    const code = error.name;
    const status = error.$metadata?.httpStatusCode;
    // The SDK's names for an answer without S3's own error in it, which may be a proxy's.
    const isBare = !status || /^(Unknown.*|NotFound|Error|\d+)$/.test(code);
    const said = status && isBare ? `HTTP ${status}` : `${code}: ${messageOf(error)}`;
    const route = isBare && this.lastAddress ? proxyHint(this.lastAddress) : "";
    const fail = (Kind: new (message: string) => Error, why: string): S3Failure =>
      Object.assign(new Kind(`Cannot ${action}: ${why}${route}`), { code, status });

    if (code === "CredentialsProviderError") {
      return fail(
        hasNoSource() ? PermanentError : Error,
        "found no S3 credentials, or their source is failing. " +
          "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or check the profile or this machine's role.",
      );
    }
    if (!status) return fail(Error, `the connection to ${this.server} failed (${messageOf(error)}).`);
    if (status === 407) return fail(PermanentError, PROXY_WANTS_LOGIN);
    if (mayPass(error) || FRESH_START_CODES.has(code)) return fail(Error, `${this.server} answered ${said}`);
    if (this.changing && BAD_CREDENTIALS_CODES.has(code)) {
      return fail(
        Error,
        `${this.server} does not take the credentials (${said}). Renew them; Dredge will reload them.`,
      );
    }
    if (WANTS_BUCKET_IN_HOST.has(code)) {
      return fail(
        PermanentError,
        `${this.server} wants the bucket in the host's name. Set fs.s3a.path.style.access=false.`,
      );
    }
    if (status === 401 || status === 403) {
      return fail(
        PermanentError,
        `${this.server} denied access (${said}). Check the access key and its secret, and that they have ${permission}.`,
      );
    }
    if (code === "NoSuchBucket") return fail(PermanentError, `${this.server} has no such bucket. Check AWS_ENDPOINT.`);
    if (status === 404) return fail(PermanentError, `there is no such file at ${this.server}.`);
    if (status === 412) return fail(PermanentError, "another file is at that path, and Dredge never replaces one.");
    return fail(
      PermanentError,
      `${this.server} answered ${said}. Check AWS_ENDPOINT, AWS_REGION and fs.s3a.path.style.access.`,
    );
  }
}

function mayPass(error: SdkError): boolean {
  if (error instanceof PermanentError || error.name === "CredentialsProviderError") return false;
  const status = error.$metadata?.httpStatusCode;
  // S3 can also fail after it has sent 200.
  if (!status || status < 300 || error.$metadata?.clockSkewCorrected) return true;
  return status === 408 || status === 429 || (status >= 500 && status !== 501) || PASSING_CODES.has(error.name);
}

function isDenial(error: SdkError): boolean {
  const status = error.$metadata?.httpStatusCode;
  return status === 401 || status === 403 || (status === 400 && /Token/.test(error.name));
}

/** Whether the server has no such operation. Servers say so in many ways, so only what has another cause is left out. */
export function isUnsupported(error: unknown): boolean {
  const { status = 0, code } = error as S3Failure;
  return (
    error instanceof PermanentError && status >= 400 && ![401, 403, 407].includes(status) && code !== "NoSuchBucket"
  );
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
