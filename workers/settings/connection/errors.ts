import { messageOf, PermanentError } from "../../../util/errors.js";

const UNREACHABLE: Record<string, string> = {
  ECONNREFUSED: "nothing listens there",
  ENOTFOUND: "the host's name is unknown",
  EAI_AGAIN: "the host's name could not be looked up",
  EHOSTUNREACH: "there is no route to the host",
  ENETUNREACH: "there is no route to the host",
  EADDRNOTAVAIL: "there is no route to the host",
  ETIMEDOUT: "it did not answer in time",
  ECONNRESET: "it closed the connection",
};
const CHECK_URL = "Check that PostgreSQL is running, and the host and port in LAKESOUL_PG_URL (or lakesoul.pg.url).";
const CHECK_LOGIN =
  "Check LAKESOUL_PG_USERNAME and LAKESOUL_PG_PASSWORD (or lakesoul.pg.username and lakesoul.pg.password).";

export function codeOf(error: unknown): string {
  if (error instanceof AggregateError) return codeOf(error.errors[0]);
  return String((error as { code?: unknown } | undefined)?.code ?? "");
}

/**
 * Words for a failure to connect, or undefined if the error is something else. It is for a command's first
 * connection: a running service should wait for a database that has gone away.
 */
export function explainConnectionError(error: unknown, description: string): PermanentError | undefined {
  const why = reasonFor(codeOf(error), messageOf(error));
  return why === undefined ? undefined : new PermanentError(`Cannot connect to PostgreSQL at ${description}: ${why}`);
}

function reasonFor(code: string, message: string): string | undefined {
  if (code === "28P01") return `it refused the user name or the password. ${CHECK_LOGIN}`;
  if (/client password must be/.test(message)) return `it wants a password, and none is set. ${CHECK_LOGIN}`;
  if (code === "28000") return `${message}. Check the user name, the URL's sslmode and the server's pg_hba.conf.`;
  if (code === "3D000") return "there is no such database. Check its name in LAKESOUL_PG_URL (or lakesoul.pg.url).";
  if (code === "42501" && /for database/.test(message)) return `${message}. Grant this user CONNECT on it.`;
  if (code === "53300") return `${message}. Close some connections, or raise the server's limit.`;
  if (code === "57P03") return `${message}. Try again in a moment.`;
  if (/does not support SSL/.test(message)) {
    return "it does not offer TLS, which the URL demands. Turn TLS on in the server, or set sslmode=disable.";
  }
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    return `its TLS certificate is for another host (${message}). Use the name that it holds, or sslmode=verify-ca.`;
  }
  if (/CERT|^UNABLE_TO_/.test(code) && !code.startsWith("ERR_SSL")) {
    return `its TLS certificate is not trusted (${message}). Name the authority that signed it in the URL's sslrootcert.`;
  }
  if (/^ERR_(SSL|TLS|OSSL)|^EPROTO$/.test(code)) {
    return `the TLS handshake failed (${code}). Check the URL's sslmode, sslcert and sslkey.`;
  }
  if (UNREACHABLE[code]) return `${UNREACHABLE[code]}. ${CHECK_URL}`;
  if (/timeout expired|connection timeout|timeout exceeded when trying/.test(message)) {
    return `${UNREACHABLE.ETIMEDOUT}. ${CHECK_URL}`;
  }
  if (/terminated unexpectedly|error establishing an SSL/.test(message)) {
    return `it closed the connection, or is not PostgreSQL. ${CHECK_URL}`;
  }
  return undefined;
}
