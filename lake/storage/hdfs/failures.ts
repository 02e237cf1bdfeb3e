/** WebHDFS answers 403 to almost any failure. The Java exception that it names says what happened. */
import type { IncomingMessage } from "node:http";
import { text } from "node:stream/consumers";
import { messageOf, PermanentError } from "../../../util/errors.js";
import { PROXY_WANTS_LOGIN, proxyHint } from "../proxy.js";

/** An answer that is no success. */
export class Answered extends Error {
  constructor(
    readonly status: number,
    /** Empty if the answer was not Hadoop's. */
    readonly exception: string,
    message: string,
    readonly wantsKerberos = false,
  ) {
    super(message);
  }
}

export type HdfsFailure = Error & { exception?: string; status?: number };

const LONGEST_QUOTE = 400;
const NEVER_REPLACES = "a file is in the way, and Dredge never replaces one.";
const FIXES: Record<string, string> = {
  AccessControlException: "Set HADOOP_USER_NAME, or use a Kerberos principal, that may read and write the table.",
  AuthorizationException: "Check which users the cluster and its gateway admit.",
  FileAlreadyExistsException: "Dredge never replaces a file.",
  IllegalArgumentException: "",
  InvalidPathException: "A name on HDFS cannot hold a colon.",
  ParentNotDirectoryException: "A file stands where a folder should be.",
  PathComponentTooLongException: "",
  PathIsNotEmptyDirectoryException: "It is a folder, not a file.",
  UnsupportedOperationException: "",
};

export async function readFailure(response: IncomingMessage): Promise<Answered> {
  const { statusCode = 0, headers } = response;
  const { exception = "", message = "" } = remoteException(await text(response));
  // The rest is a Java stack. A token is a password.
  const said = (message.split("\n")[0] ?? "").replaceAll(/delegation=[\w-]+/g, "delegation=…").slice(0, LONGEST_QUOTE);
  const wantsKerberos = statusCode === 401 && /\bNegotiate\b/i.test(headers["www-authenticate"] ?? "");
  return new Answered(statusCode, exception, exception ? `${exception}: ${said}` : `HTTP ${statusCode}`, wantsKerberos);
}

function remoteException(body: string): { exception?: string; message?: string } {
  try {
    const { exception, message } = (JSON.parse(body) as { RemoteException: Record<string, string | null> })
      .RemoteException;
    return { exception: exception ?? "", message: message ?? "" };
  } catch {
    return {};
  }
}

/** A standby that is shown a token, and HttpFS, wrap this in other exceptions. */
export function isStandby(error: unknown): boolean {
  return error instanceof Answered && /StandbyException|ObserverRetryOnActive|in state standby/.test(error.message);
}

/** With several NameNodes, this too comes wrapped. */
export function isInSafeMode(error: Answered): boolean {
  return !isStandby(error) && /SafeModeException|in safe mode/.test(error.message);
}

export function isBadToken(error: unknown): boolean {
  return error instanceof Answered && !isStandby(error) && (error.wantsKerberos || /InvalidToken/.test(error.message));
}

export function mayPass(error: unknown): boolean {
  if (error instanceof PermanentError || isUntrusted(error)) return false;
  if (!(error instanceof Answered) || isStandby(error)) return true;
  const { status, exception } = error;
  if (!exception) return status === 408 || status === 429 || status >= 500;
  return !(exception in FIXES) && exception !== "FileNotFoundException" && !exception.includes("Quota");
}

function isUntrusted(error: unknown): boolean {
  return /CERT|^UNABLE_TO_VERIFY/.test((error as NodeJS.ErrnoException).code ?? "");
}

export function fileInTheWay(location: string): PermanentError {
  return new PermanentError(`Cannot write ${location}: ${NEVER_REPLACES}`);
}

/** `action` completes "Cannot …". */
export function explain(action: string, server: string, error: unknown): HdfsFailure {
  if (error instanceof PermanentError) return error;
  const { exception, status } = error instanceof Answered ? error : { exception: undefined, status: undefined };
  // Any answer but Hadoop's own may be the proxy's.
  const route = exception ? "" : proxyHint(new URL(server));
  const fail = (Kind: new (message: string) => Error, why: string): HdfsFailure =>
    Object.assign(new Kind(`Cannot ${action}: ${why.trim()}${route}`), { exception, status });
  const said = messageOf(error).replace(/\.$/, "");

  if (isUntrusted(error)) {
    return fail(
      PermanentError,
      `the certificate of ${server} is not trusted (${said}). Set NODE_EXTRA_CA_CERTS to its signer.`,
    );
  }
  if (exception === undefined) {
    const isUnknown = (error as NodeJS.ErrnoException).code === "ENOTFOUND";
    const hint = isUnknown ? " A name service needs its hdfs-site.xml in HADOOP_CONF_DIR." : "";
    return fail(
      Error,
      `the connection to ${server} failed (${said}). Workers must reach WebHDFS on every node.${hint}`,
    );
  }
  if (isStandby(error)) return fail(Error, `no NameNode is active. ${server} answered ${said}.`);
  if (exception.includes("Quota")) return fail(Error, `${said}. Raise the quota; Dredge will try again.`);
  if (mayPass(error)) return fail(Error, `${server} answered ${said}.`);
  // Hadoop calls a path that leads through a file a denied access.
  if (exception === "FileNotFoundException" || said.includes("(is not a directory)")) {
    return Object.assign(fail(PermanentError, `there is no such file at ${server}.`), {
      exception: "FileNotFoundException",
    });
  }
  if (exception) return fail(PermanentError, `${server} answered ${said}. ${FIXES[exception]}`);
  if (status === 407) return fail(PermanentError, PROXY_WANTS_LOGIN);
  if (status === 401 || status === 403) {
    return fail(
      PermanentError,
      `${server} refused the login (${said}). Check HADOOP_USER_NAME, or the Kerberos principal.`,
    );
  }
  return fail(
    PermanentError,
    `${server} answered ${said}, so it is not WebHDFS. Check HADOOP_CONF_DIR or dredge.webhdfs.url.`,
  );
}

/** Undefined where Hadoop itself says that there is no such file. Any server can say 404. */
export async function unlessMissing<T>(request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if ((error as HdfsFailure).exception === "FileNotFoundException") return undefined;
    throw error;
  }
}
